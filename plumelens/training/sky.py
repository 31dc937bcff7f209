"""A sky site as a study."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.labels import pair_labels
from plumelens.datasets.sky.signals import TARGETS, sky_views
from plumelens.datasets.sky.site import Site, Station
from plumelens.datasets.sky.times import image_times
from plumelens.errors import InputError
from plumelens.training.config import SkyConfig
from plumelens.training.study import Baseline, Study, check_enough_groups

log = logging.getLogger(__name__)

_NOMINAL_UNCERTAINTY = {"aod_440": 0.01, "aod_500": 0.01, "aod_675": 0.01, "angstrom": 0.1}  # AERONET's
_CLEAR_BELOW = 0.05  # cloud fraction


def _persistence(truth: Array, day: Array) -> Baseline:
    previous = pd.DataFrame(truth).groupby(day).mean().shift().loc[day].to_numpy()
    return Baseline("Photometer's previous day", dict(zip(TARGETS, previous.T, strict=True)))


def sky_study(site: Site, config: SkyConfig) -> Study:
    """Times and labels are checked before any image is decoded, and only labelled images are."""
    config.check_targets(TARGETS)
    settings, files = site.settings, site.image_files()
    times, problems = image_times(files, settings.timezone)
    if len(problems) == len(files):
        raise InputError(problems[0])
    if problems:
        log.warning("%d images have no time and are left out. The first: %s", len(problems), problems[0])
    truth = pair_labels(site, times, config.pairing_window_min)
    paired = np.flatnonzero(np.isfinite(truth).all(axis=1))
    days = np.array(settings.solar_days(times[paired]))
    check_enough_groups(days, site.path, "days with both images and AERONET values")

    found = sky_views([files[index] for index in paired], times[paired], settings)
    counts = Counter(reason or "used" for reason in found.reasons)
    tally = f"{len(paired)} of {len(files)} images have a label; " + ", ".join(
        f"{n} {why}" for why, n in counts.items()
    )
    if found.views is None:
        raise InputError(f"{site.path}: no image can be used ({tally}). Check 'timezone' and 'camera' with `sky mask`.")
    log.info("%s.", tally)
    used, cloud_fraction = paired[found.views.row], found.cloud_fraction[found.views.row]
    days = days[found.views.row]
    check_enough_groups(days, site.path, f"{tally}; days left")
    group = np.unique(days, return_inverse=True)[1]
    return Study(
        pipeline="sky",
        kind="gp",
        source=site.path,
        simulated=settings.simulated,
        rows=pd.DataFrame(
            {
                "file": [str(files[index]) for index in used],
                "time": times[used],
                "group": days,
                "cloud_fraction": cloud_fraction,
            }
        ),
        group_name="day",
        group=group,
        targets=TARGETS,
        truth=truth[used],
        views=replace(found.views, row=np.arange(len(used))),
        inputs={"station": settings.model_dump(mode="json", include=set(Station.model_fields))},
        max_std={"aod_500": _NOMINAL_UNCERTAINTY["aod_500"]},
        baselines=[_persistence(truth[used], group)],
        row_subsets={
            "Clear images": cloud_fraction < _CLEAR_BELOW,
            "Cloudy images": cloud_fraction >= _CLEAR_BELOW,
        },
        nominal_uncertainty=_NOMINAL_UNCERTAINTY,
        notes=[f"{tally}."],
    )
