"""AOD from sky images."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plumelens.datasets.sky.shots import Shot, find_shots, shot_times
from plumelens.datasets.sky.signals import by_cloudiness, read_sky, sky_view
from plumelens.datasets.sky.site import Station
from plumelens.datasets.sky.sun_check import SunSightings
from plumelens.models.model import Model
from plumelens.progress import in_parallel
from plumelens.views import Views

log = logging.getLogger(__name__)

_SHOTS_PER_BATCH = 4096  # bounds the views held at once


def model_station(model: Model) -> Station:
    return Station.model_validate(model.inputs["station"])


def _predict_batch(model: Model, shots: Sequence[Shot], level: float) -> pd.DataFrame:
    camera = model_station(model).camera

    def look(row: int) -> tuple[Views | None, str, float]:
        sky = read_sky(shots[row], camera)
        if isinstance(sky, str):
            return None, sky, np.nan
        return (
            sky_view(sky, row, model.inputs["method"], with_image=model.kind == "cnn"),
            "cloudy",
            sky.mask.cloud_fraction,
        )

    parts, reasons, cloud_fraction = zip(*in_parallel(look, range(len(shots)), "Reading skies"), strict=True)
    if views := Views.join_present(parts):
        views = by_cloudiness(views, np.array(cloud_fraction), model.inputs["clear_has_own_model"])
    table = model.predict(views, reasons, level)
    table.insert(len(table.columns) - 1, "cloud_fraction", cloud_fraction)
    return table


def predict_images(
    model: Model, files: Sequence[Path], level: float, check_sun: bool
) -> tuple[pd.DataFrame, list[Shot]]:
    """A row for every image or bracket, in the order given, and its shot."""
    station = model_station(model)
    shots, problems = find_shots(files, station)
    for problem in problems:
        log.warning("%s", problem)
    sightings = SunSightings(shots if check_sun else [], station)
    # Drift that was there in training is part of what the model learnt.
    misplaced = sightings.mistake() or (sightings.drift() if model.inputs["sun_in_place"] else None)
    if misplaced:
        log.warning("Every value is flagged unfamiliar: %s To overrule this, pass --no-check-sun.", misplaced)
    batches = (shots[start : start + _SHOTS_PER_BATCH] for start in range(0, len(shots), _SHOTS_PER_BATCH))
    table = pd.concat([_predict_batch(model, batch, level) for batch in batches], ignore_index=True)
    if misplaced:
        table["flag"] = table["flag"].replace(["ok", "uncertain"], "unfamiliar")
    table.insert(0, "file", [str(shot.path) for shot in shots])
    table.insert(1, "time", shot_times(shots))
    return table, shots
