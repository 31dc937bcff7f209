"""AOD from sky images."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from plumelens.datasets.sky.signals import sky_views
from plumelens.datasets.sky.site import Station
from plumelens.datasets.sky.times import image_times
from plumelens.errors import InputError
from plumelens.models.model import Model

log = logging.getLogger(__name__)


def predict_images(model: Model, files: Sequence[Path], level: float) -> pd.DataFrame:
    """A row for every image, in the order given."""
    station = Station.model_validate(model.inputs["station"])
    times, problems = image_times(files, station.timezone)
    if len(problems) == len(files):
        raise InputError(problems[0])
    for problem in problems:
        log.warning("%s", problem)
    found = sky_views(files, times, station)
    table = model.predict(found.views, found.reasons, level)
    table.insert(0, "file", [str(path) for path in files])
    table.insert(1, "time", times)
    table.insert(len(table.columns) - 1, "cloud_fraction", found.cloud_fraction)
    return table
