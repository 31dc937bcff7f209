"""Flare targets for the points of a campaign."""

import logging
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.cache import cached_frames
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.conditions import condition_views
from plumelens.datasets.flare.windows import flame_views, lengths_that_fit
from plumelens.errors import InputError, UnreadableFileError, first_few, suggest
from plumelens.models.model import Model
from plumelens.progress import in_parallel
from plumelens.views import Views

log = logging.getLogger(__name__)

ROWS_PER_BATCH = 32  # bounds the images held at once


def check_cameras(model: Model, names: Iterable[str], place: str) -> None:
    for name in names:
        if name not in model.inputs["cameras"]:
            raise InputError(f"{place}: the model knows no camera '{name}'. {suggest(name, model.inputs['cameras'])}")


def lit_views(model: Model, records: Array, row: int, camera: int) -> Views:
    """The views of this footage that show a flame; none if most of it is dark."""
    longest = lengths_that_fit(len(records), model.calibration.window_lengths(camera))[-1:]
    found = flame_views(
        records, row, camera, longest, model.inputs["windows_per_clip"], with_images=model.kind == "cnn"
    )
    lit = found.stands_out & (found.body_contrast >= model.inputs["least_body_contrast"][camera])
    return found.views[lit & (lit.mean() >= 0.5)]


def predict_rows(model: Model, seen: list[list[Views]], level: float) -> pd.DataFrame:
    """`seen` holds, for each row, the lit views of every camera whose footage could be read."""
    parts = [views for cameras in seen for views in cameras if views]
    reasons = ["no_flame" if cameras else "unreadable" for cameras in seen]
    return model.predict(Views.join(parts) if parts else None, reasons, level)


def _footage(model: Model, campaign: Campaign) -> dict[int, list[list[Path]]]:
    """By the model's camera: the files of each point."""
    if not campaign.settings.cameras:
        raise InputError(f"{campaign.path}: there are no 'cameras', and this model predicts from footage. Add them.")
    check_cameras(model, campaign.settings.cameras, f"{campaign.path}, 'cameras'")
    footage = {}
    for camera in campaign.settings.cameras:
        files = footage[model.inputs["cameras"].index(camera)] = campaign.footage(camera)
        if missing := campaign.missing_footage(camera, files):
            if not any(files):
                raise InputError(f"{missing} Correct the pattern, or remove the camera.")
            log.warning("%s The other cameras are used there.", missing)
    return footage


def _predict_footage(model: Model, campaign: Campaign, level: float) -> pd.DataFrame:
    footage = _footage(model, campaign)

    def look(row: int) -> list[Views]:
        seen = []
        for camera, files in footage.items():
            try:
                if files[row]:
                    records = cached_frames(files[row], model.inputs["image_size_px"])
                    seen.append(lit_views(model, records, row % ROWS_PER_BATCH, camera))
            except UnreadableFileError as error:
                log.warning("%s", error)
        return seen

    points, tables = range(len(campaign.points)), []
    for start in points[::ROWS_PER_BATCH]:
        batch = points[start : start + ROWS_PER_BATCH]
        seen = in_parallel(look, batch, f"Reading points {start + 1} to {batch.stop} of {len(points)}")
        tables.append(predict_rows(model, seen, level))
    return pd.concat(tables, ignore_index=True)


def predict_campaign(model: Model, campaign: Campaign, level: float) -> pd.DataFrame:
    if model.kind == "conditions":
        views = condition_views(campaign, model.inputs["conditions"])
        table = model.predict(views, ["unreadable"] * len(campaign.points), level)
        if lacking := [point for point, flag in zip(campaign.ids, table["flag"], strict=True) if flag == "unreadable"]:
            log.warning(
                "%s: point %s has an empty condition and gets no value.",
                campaign.points.path,
                first_few(lacking),
            )
    else:
        table = _predict_footage(model, campaign, level)
    table.insert(0, "id", campaign.ids)
    return table
