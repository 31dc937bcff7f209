"""Flare targets for the points of a campaign."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.cache import cached_frames
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.conditions import condition_views
from plumelens.datasets.flare.presence import FlameLimits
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


class Look(NamedTuple):
    """One camera's footage for one row."""

    views: Views  # those that show a flame; none if most do not
    partly_dark: bool


def look_at(model: Model, records: Array, row: int, camera: int) -> Look:
    longest = lengths_that_fit(len(records), model.calibration.window_lengths(camera))[-1:]
    found = flame_views(
        records, row, camera, longest, model.inputs["windows_per_clip"], with_images=model.kind == "cnn"
    )
    lit = FlameLimits(**model.inputs["flame_limits"][camera]).lit(found.signs)
    return Look(found.views[lit & (lit.mean() >= 0.5)], 0.5 <= lit.mean() < 1)


def predict_rows(model: Model, seen: list[list[Look]], level: float) -> pd.DataFrame:
    """`seen` holds, for each row, a look from every camera whose footage could be read."""
    views = Views.join_present(look.views for looks in seen for look in looks)
    table = model.predict(views, ["no_flame" if looks else "unreadable" for looks in seen], level)
    # The value is for the lit time only, which flatters a flame that keeps going out.
    partly_dark = [any(look.partly_dark for look in looks) for looks in seen]
    table.loc[table["flag"].eq("ok") & np.array(partly_dark), "flag"] = "uncertain"
    return table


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
    if unfilmed := [point for point, *files in zip(campaign.ids, *footage.values(), strict=True) if not any(files)]:
        log.warning("%s: point %s has no footage and gets no value.", campaign.path, first_few(unfilmed))
    return footage


def _predict_footage(model: Model, campaign: Campaign, level: float) -> pd.DataFrame:
    footage = _footage(model, campaign)

    def look(row: int) -> list[Look]:
        seen = []
        for camera, files in footage.items():
            try:
                if files[row]:
                    records = cached_frames(files[row], model.inputs["image_size_px"])
                    seen.append(look_at(model, records, row % ROWS_PER_BATCH, camera))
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
