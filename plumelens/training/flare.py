"""A flare campaign as a study."""

import logging
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.flare import conditions
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.labels import tanh_points, target_values
from plumelens.datasets.flare.presence import FlameLimits
from plumelens.datasets.flare.windows import WINDOW_FRAMES, FlameViews, flame_views, lengths_that_fit
from plumelens.datasets.frame_cache import CachedClip, cache_clips
from plumelens.errors import InputError, UnreadableFileError, first_few
from plumelens.physics.combustion import correlations
from plumelens.training.config import FlareConfig
from plumelens.training.splits import assign_folds
from plumelens.training.study import LEAST_GROUPS, Baseline, Study, check_enough_groups
from plumelens.views import Views
from plumelens.workers import Workers

log = logging.getLogger(__name__)

_MAX_EFFICIENCY_STD_PCT = 2.5
_LEAST_SHARE_OF_CLIPS = 0.8  # that must fill a window length for it to be trained


def _baselines(campaign: Campaign) -> list[Baseline]:
    rule = np.full(len(campaign.points), correlations.RULE_OF_THUMB_PCT)
    baselines = [Baseline("98 % rule", {"ce_pct": rule, "de_pct": rule})]
    buoyancy, fuel = conditions.buoyancy_factors(campaign), campaign.fuel
    if buoyancy is None or fuel is None:
        return baselines
    diameter_m = conditions.diameter_m(campaign)
    stabilised = conditions.is_on(campaign, "pilot") & conditions.is_on(campaign, "windshield")
    return [
        *baselines,
        Baseline(
            "Alberta correlation",
            {"ce_pct": correlations.alberta_ce_pct(buoyancy, fuel)},
            correlations.alberta_applies(buoyancy, diameter_m),
            "pipes of 1 to 5 cm, buoyancy factor up to 15",
        ),
        Baseline(
            "tanh correlation",
            {"ce_pct": correlations.tanh_ce_pct(buoyancy), "de_pct": correlations.tanh_de_pct(buoyancy)},
            correlations.tanh_applies(buoyancy, diameter_m, stabilised),
            "pipes of 4 to 14 inches, pilot and windshield on, buoyancy factor up to 15",
        ),
    ]


def _refitted_tanh(buoyancy: Array, targets: list[str], truth: Array, fold: Array) -> Baseline:
    """Each fold's values come from a fit to the other folds."""
    values = {target: np.full(len(fold), np.nan) for target in targets if target in ("ce_pct", "de_pct")}
    for (target, own), index in product(values.items(), np.unique(fold)):
        if (known := (fold != index) & np.isfinite(buoyancy)).sum() > 3:
            coefficients = correlations.fit_tanh(buoyancy[known], truth[known, targets.index(target)])[0]
            own[fold == index] = correlations.tanh_efficiency_pct(buoyancy[fold == index], *coefficients)
    return Baseline("Refitted tanh", values)


def _find_footage(campaign: Campaign, labelled: Array, group: Array) -> list[tuple[int, int, list[Path]]]:
    """The row, camera and files of every clip, or an error for any that is missing."""
    if not campaign.settings.cameras:
        raise InputError(f"{campaign.path}: there are no 'cameras'. Add them, or use --model conditions.")
    clips = []
    for index, camera in enumerate(campaign.settings.cameras):
        footage = campaign.footage(camera)
        if missing := campaign.missing_footage(camera, footage):
            raise InputError(
                f"{missing} Correct the pattern. If the camera was off at some points, put the paths in a "
                'column, write the pattern as "{that_column}" and leave those cells empty.'
            )
        clips += [(row, index, files) for row, files in enumerate(footage) if files and labelled[row]]
    first_row: dict[Path, int] = {}
    for row, _, files in clips:
        for path in files:
            if group[other := first_row.setdefault(path, row)] != group[row]:
                raise InputError(
                    f"{campaign.place(row)}: {path} also belongs to point {campaign.ids[other]}, so it would be "
                    "both trained and tested on. Narrow the pattern, or give the two points the same 'group'."
                )
    return sorted(clips)


def _clip_views(clip: tuple[CachedClip, int, int], windows_per_clip: int, with_images: bool) -> FlameViews:
    return flame_views(*clip, lengths_that_fit(len(clip[0])), windows_per_clip, with_images=with_images)


def _footage_views(
    campaign: Campaign, labelled: Array, group: Array, kind: str, config: FlareConfig, workers: Workers
) -> tuple[Views, dict[str, Any]]:
    cameras, clips = list(campaign.settings.cameras), _find_footage(campaign, labelled, group)
    sources = ((files, campaign.settings.bayer.get(cameras[camera])) for _, camera, files in clips)
    cached, readable = cache_clips(sources, config.image_size_px, workers), []
    for (row, source, _), clip in zip(clips, cached, strict=True):
        if isinstance(clip, UnreadableFileError):
            log.warning("%s Training goes on without it.", clip)
        else:
            readable.append((clip, row, source))
    summarise = partial(_clip_views, windows_per_clip=config.windows_per_clip, with_images=kind == "cnn")
    parts = list(workers.map(summarise, readable, "Summarising clips"))
    if not parts:
        raise InputError(f"{campaign.path}: none of the footage can be read. Check the files under 'cameras'.")
    found = FlameViews.join(parts)
    parts.clear()  # frees a copy of every image
    views, keep, limits = found.views, np.zeros(len(found.views), dtype=bool), []
    for index, camera in enumerate(cameras):
        filmed = views.source == index
        limits.append(FlameLimits.fit(found.signs, filmed))
        own = filmed & limits[-1].lit(found.signs)
        keep |= own
        if dark := [campaign.ids[row] for row in np.setdiff1d(views.row[filmed], views.row[own])]:
            log.warning(
                "%s: camera '%s' shows no flame at point %s, and is left out there.",
                campaign.path,
                camera,
                first_few(dark),
            )
        check_enough_groups(group[views.row[own]], campaign.path, f"groups in which camera '{camera}' shows a flame")
        least_groups = max(_LEAST_SHARE_OF_CLIPS * len(np.unique(group[views.row[own]])), LEAST_GROUPS)
        for length in WINDOW_FRAMES[1:]:
            of_length = own & (views.window_frames == length)
            if len(np.unique(group[views.row[of_length]])) < least_groups:
                keep &= ~of_length
    inputs = {
        "cameras": cameras,
        "frames_per_s": campaign.settings.frames_per_s,
        "bayer": campaign.settings.bayer,
        "image_size_px": config.image_size_px,
        "windows_per_clip": config.windows_per_clip,
        "flame_limits": [limit._asdict() for limit in limits],
    }
    return views[keep], inputs


def flare_study(campaign: Campaign, kind: str, config: FlareConfig, workers: Workers) -> Study:
    """Everything that can be checked cheaply is checked before any footage is read."""
    settings = campaign.settings
    config.check(settings.targets, kind)
    truth, baselines = target_values(campaign), _baselines(campaign)
    buoyancy = tanh_points(campaign) if settings.refit_tanh else None
    group = np.unique(campaign.groups(), return_inverse=True)[1]
    labelled = np.isfinite(truth.sum(axis=1))
    what = f"values of '{settings.group}' with every target"
    check_enough_groups(group[labelled], campaign.path, what)
    for target, values in zip(settings.targets, truth[labelled].T, strict=True):
        if np.ptp(values) == 0:
            raise InputError(f"{campaign.path}, 'targets': '{target}' is the same at every point. Leave it out.")

    known = conditions.flare_conditions(campaign) if kind == "cnn" and config.cnn.learn_conditions else None
    inputs: dict[str, Any]
    if kind == "conditions":
        inputs = {"conditions": conditions.choose_conditions(campaign)}
        log.info("Predicting from: %s", ", ".join(inputs["conditions"]))
        views = conditions.condition_views(campaign, inputs["conditions"])
        views = views[labelled[views.row]]
    else:
        views, inputs = _footage_views(campaign, labelled, group, kind, config, workers)

    used, row = np.unique(views.row, return_inverse=True)
    if left_out := [point for index, point in enumerate(campaign.ids) if index not in used]:
        log.warning("%s: point %s lacks a target or its input and is left out.", campaign.path, first_few(left_out))
    check_enough_groups(group[used], campaign.path, what)
    if known is not None and len(gaps := used[np.isnan(known[used]).any(axis=1)]):
        log.warning("%s: a condition is empty, so the network learns without the conditions.", campaign.place(gaps[0]))
        known = None
    longest = pd.Series(views.window_frames).groupby([row, views.source]).transform("max").to_numpy()
    fold, baselines = assign_folds(group[used], config.folds, config.seed), [own.of_rows(used) for own in baselines]
    if buoyancy is not None:
        baselines.append(_refitted_tanh(buoyancy[used], settings.targets, truth[used], fold))
    return Study(
        pipeline="flare",
        kind=kind,
        source=campaign.path,
        simulated=settings.simulated,
        rows=pd.DataFrame({"id": np.array(campaign.ids)[used], "group": np.array(campaign.groups())[used]}),
        group_name="operating point" if settings.group.lower() == "id" else settings.group,
        group=group[used],
        fold=fold,
        targets=settings.targets,
        truth=truth[used],
        views=replace(views, row=row),
        scored=views.window_frames == longest,
        calibrating=np.ones(len(views), dtype=bool),
        inputs=inputs,
        max_std={target: _MAX_EFFICIENCY_STD_PCT for target in settings.targets if target in ("ce_pct", "de_pct")},
        baselines=baselines,
        conditions=None if known is None else known[used],
        cameras=inputs.get("cameras", []),
    )
