"""A sky site as a study."""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky import signals
from plumelens.datasets.sky.labels import pair_labels
from plumelens.datasets.sky.radiometry import colour_pages
from plumelens.datasets.sky.shots import Shot, find_shots, shot_times
from plumelens.datasets.sky.signals import CLEAR_BELOW, CLEAR_SKY, METHODS, TARGETS, sky_view
from plumelens.datasets.sky.site import Site, Station
from plumelens.datasets.sky.sun_check import check_site
from plumelens.errors import InputError, UnreadableFileError
from plumelens.models.conformal import groups_needed
from plumelens.progress import in_parallel
from plumelens.training.config import SkyConfig
from plumelens.training.sky_baselines import paper_baseline, single_scattering_baseline
from plumelens.training.splits import assign_folds, every_fold_leaves_enough
from plumelens.training.study import Study, check_enough_groups
from plumelens.views import Views

log = logging.getLogger(__name__)

_NOMINAL_UNCERTAINTY = {"aod_440": 0.01, "aod_500": 0.01, "aod_675": 0.01, "angstrom": 0.1}  # AERONET's
_SIZE_SAMPLE = 9
_MOST_CUT_OUTS = 6000
_DOME_COMPONENTS = 20
_FEATURE_NOISE = 0.01


class _Reading(NamedTuple):
    reason: str  # why the image is not used, if it is not
    cloud_fraction: float = np.nan
    view: Views | None = None
    dome_view: Views | None = None
    paper_view: Views | None = None
    cut_outs: tuple[Views, ...] = ()


def _read(shots: list[Shot], site: Site, kind: str, config: SkyConfig) -> list[_Reading]:
    with_image = kind == "cnn"
    cut_outs_each = min(config.cut_outs, _MOST_CUT_OUTS / len(shots)) if config.method == "dome" else 0

    def read(row: int) -> _Reading:
        sky = signals.read_sky(shots[row], site.settings.camera)
        if isinstance(sky, str):
            return _Reading(sky)
        dome_view, paper_view = (
            sky_view(sky, row, method, with_image=with_image and method == config.method) for method in METHODS
        )
        if not (view := dome_view if config.method == "dome" else paper_view):
            return _Reading("cloudy")
        random = np.random.default_rng([config.seed, row])
        count = int(cut_outs_each + random.uniform()) if sky.mask.cloud_fraction < CLEAR_BELOW else 0
        cut = (sky_view(signals.cut_out_clouds(sky, random), row, "dome", with_image=with_image) for _ in range(count))
        return _Reading("", sky.mask.cloud_fraction, view, dome_view, paper_view, tuple(filter(None, cut)))

    return in_parallel(read, range(len(shots)), "Reading skies")


def _joined(parts: list[Views | None], row_of: Array) -> Views | None:
    views = Views.join_present(parts)
    return replace(views, row=row_of[views.row]) if views else None


def _roles(real: Views, cut_outs: Views | None, group: Array, level: float) -> tuple[Views, Array, Array]:
    """All the views in order of row, which of them are scored, and which calibrate.

    The model for any sky also learns from the clear images, and from those with clouds cut out. Cut-outs are
    tidier than real cloud, so they calibrate only where too few days have the real thing.
    """
    copies = real[real.source == CLEAR_SKY]
    parts = [real, replace(copies, source=copies.source * 0), *([cut_outs] if cut_outs else [])]
    part = np.repeat(np.arange(len(parts)), [len(views) for views in parts])
    cloudy_days = len(np.unique(group[real.row[real.source != CLEAR_SKY]]))
    calibrating = (part == 0) | ((part == 2) & (cloudy_days < groups_needed(level)))
    views = Views.join(parts)
    order = np.argsort(views.row, kind="stable")
    return views[order], (part == 0)[order], calibrating[order]


def _labelled_shots(site: Site, config: SkyConfig) -> tuple[list[Shot], Array, Array, list[Shot]]:
    """The shots that have a label, those labels, their interpolated bands, and all the shots."""
    shots, problems = find_shots(site.image_files(), site.settings)
    if problems:
        log.warning("%d images have no time and are left out. The first: %s", len(problems), problems[0])
    times = shot_times(shots)
    truth, interpolated = pair_labels(site, times, config.pairing_window_min, config.max_photometer_distance_km)
    paired = np.flatnonzero(np.isfinite(truth).all(axis=1))
    check_enough_groups(
        np.array(site.settings.solar_days(times[paired])), site.path, "days with images and AERONET values"
    )
    return [shots[index] for index in paired], truth[paired], interpolated[paired], shots


def _with_image_size(site: Site, shots: list[Shot]) -> Site:
    """The geometry holds for one size of image only, so the usual size is noted and any other refused."""
    camera, sizes = site.settings.camera, Counter[tuple[int, ...]]()
    for shot in [] if camera.size_px else shots[:: 1 + len(shots) // _SIZE_SAMPLE]:
        with suppress(UnreadableFileError):
            sizes[colour_pages(shot.path, camera.hdf5_dataset)[0].shape[1::-1]] += 1
    if not sizes:
        return site
    camera = camera.model_copy(update={"size_px": sizes.most_common(1)[0][0]})
    return replace(site, settings=site.settings.model_copy(update={"camera": camera}))


def sky_study(site: Site, kind: str, config: SkyConfig) -> tuple[Study, list[Shot]]:
    """The study and the shot of each row. Times, labels and geometry are checked before the images are read."""
    config.check(TARGETS, kind)
    shots, truth, interpolated, all_shots = _labelled_shots(site, config)
    site = _with_image_size(site, shots)
    sun_in_place = check_site(all_shots, site)
    readings = _read(shots, site, kind, config)
    counts = Counter(reading.reason or "used" for reading in readings)
    tally = f"{len(shots)} of {len(all_shots)} images have a label: " + ", ".join(
        f"{n} {why}" for why, n in counts.items()
    )
    is_used = np.array([not reading.reason for reading in readings])
    used, row_of = np.flatnonzero(is_used), np.cumsum(is_used) - 1
    real = _joined([reading.view for reading in readings], row_of)
    if real is None:
        raise InputError(f"{site.path}: no image can be used ({tally}). Check 'timezone' and 'camera' with `sky mask`.")
    log.info("%s.", tally)
    shots, truth, readings = [shots[index] for index in used], truth[used], [readings[index] for index in used]
    days = np.array(site.settings.solar_days(shot_times(shots)))
    check_enough_groups(days, site.path, f"{tally}; days left")
    group = np.unique(days, return_inverse=True)[1]

    cloud_fraction = np.array([reading.cloud_fraction for reading in readings])
    clear = cloud_fraction < CLEAR_BELOW
    cut_outs = _joined([view for reading in readings for view in reading.cut_outs], row_of)
    fold = assign_folds(group, config.folds, config.seed)
    cloudy_rows = np.concatenate([np.flatnonzero(~clear), cut_outs.row if cut_outs else []]).astype(int)
    clear_has_own_model = config.method == "dome" and all(
        every_fold_leaves_enough(rows, group, fold) for rows in (np.flatnonzero(clear), cloudy_rows)
    )
    real = signals.by_cloudiness(real, cloud_fraction, clear_has_own_model)
    views, scored, calibrating = _roles(real, cut_outs, group, config.level)

    notes, cautions = [f"{tally}."], []
    if (calibrating & ~scored).any():
        cautions.append(
            f"Only {len(np.unique(group[~clear]))} training days have labels under cloud. Intervals for cloudy images "
            "also rest on clear ones with clouds cut out, and may be too narrow."
        )
    if marked := np.count_nonzero(interpolated[used]):
        notes.append(f"{marked} labels have a band interpolated from its neighbours; held_out.csv marks them.")
    rows = {"file": [str(shot.path) for shot in shots], "time": shot_times(shots), "group": days}
    study = Study(
        pipeline="sky",
        kind=kind,
        source=site.path,
        simulated=site.settings.simulated,
        rows=pd.DataFrame(rows | {"cloud_fraction": cloud_fraction, "interpolated": interpolated[used]}),
        group_name="day",
        group=group,
        fold=fold,
        targets=TARGETS,
        truth=truth,
        views=views,
        scored=scored,
        calibrating=calibrating,
        inputs={
            "station": site.settings.model_dump(mode="json", include=set(Station.model_fields)),
            "method": config.method,
            "sun_in_place": sun_in_place,
            "cautions": cautions,
            "clear_has_own_model": clear_has_own_model,
        },
        max_std={"aod_500": _NOMINAL_UNCERTAINTY["aod_500"]},
        components=_DOME_COMPONENTS if config.method == "dome" else None,
        feature_noise=_FEATURE_NOISE,
        row_subsets={"Clear images": clear, "Cloudy images": ~clear},
        nominal_uncertainty=_NOMINAL_UNCERTAINTY,
        notes=notes,
    )
    baselines = [
        paper_baseline(study, _joined([reading.paper_view for reading in readings], row_of), config),
        single_scattering_baseline(study, _joined([reading.dome_view for reading in readings], row_of)),
    ]
    return replace(study, baselines=baselines), shots
