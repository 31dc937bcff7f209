"""A sky site with no photometer as a study: its labels come from radiative transfer."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.shots import Shot, find_shots
from plumelens.datasets.sky.signals import CLEAR_BELOW, TARGETS, by_cloudiness, normalised, with_gain
from plumelens.datasets.sky.site import Site
from plumelens.datasets.sky.sky_table import SkyTable, make_table
from plumelens.datasets.sky.sun_check import check_site
from plumelens.errors import InputError
from plumelens.training.config import SkyConfig
from plumelens.training.sky import DOME_COMPONENTS, FEATURE_NOISE, NOMINAL_UNCERTAINTY, with_image_size
from plumelens.training.sky_baselines import single_scattering_baseline
from plumelens.training.splits import assign_folds
from plumelens.training.study import Study
from plumelens.workers import Workers

_CHANNEL_SHARE = 0.4  # of the error in the scale, by which each channel errs on its own as well
_MAX_AOD_STD = 0.03
_FROM_SIMULATION = (
    "This model's labels come from radiative transfer. Its intervals cover unknown aerosol, ground and calibration, "
    "but not a camera that is non-linear or much darker toward its rim, nor snow."
)


def gain_covariance(error_pct: float) -> Array:
    """Of the three channels' log gains."""
    return (error_pct / 100) ** 2 * (1 + _CHANNEL_SHARE**2 * np.eye(3))


def check_for_simulation(site: Site, kind: str, config: SkyConfig) -> None:
    config.check(TARGETS, kind)
    if not site.settings.camera.wavelengths_nm:
        raise InputError(
            f"{site.path}: 'camera.wavelengths_nm' is missing, and radiative transfer needs it. Give each channel's "
            "effective wavelength; for an ordinary colour camera they are near [600, 540, 470]."
        )
    if config.method != "dome":
        raise InputError("Training settings, 'method': only dome can learn from simulated labels. Leave it out.")


def table_study(site: Site, table: SkyTable, kind: str, config: SkyConfig, gains: Array | None, **inputs: Any) -> Study:
    """`gains` is the covariance of the log gains, or None if nothing is known of them. A row is one view."""
    views, sky_of = table.views, table.views.row
    views = replace(views, row=np.arange(len(views)))
    if gains is None:
        views = normalised(views)
    else:
        random = np.random.default_rng(config.seed)
        views = with_gain(views, random.multivariate_normal(np.zeros(3), gains, len(views), method="cholesky"))
    clear, everything = table.cloud_fraction < CLEAR_BELOW, np.ones(len(views), dtype=bool)
    group = np.unique(sky_of, return_inverse=True)[1]
    study = Study(
        pipeline="sky",
        kind=kind,
        source=site.path,
        simulated=True,
        rows=pd.DataFrame({"group": sky_of, "cloud_fraction": table.cloud_fraction}),
        group_name="atmosphere",
        group=group,
        fold=assign_folds(group, config.folds, config.seed),
        targets=TARGETS,
        truth=table.truth[sky_of],
        views=by_cloudiness(views, table.cloud_fraction, clear_has_own_model=True),
        scored=everything,
        calibrating=everything,
        inputs={
            "station": site.station(),
            "method": "dome",
            "labels": "simulated",
            "normalised": gains is None,
            "cautions": [_FROM_SIMULATION],
            "clear_has_own_model": True,
        }
        | inputs,
        max_std={"aod_500": _MAX_AOD_STD},
        components=DOME_COMPONENTS,
        feature_noise=FEATURE_NOISE,
        row_subsets={
            "Clear images": clear,
            "Cloudy images": ~clear,
            "Clear, AOD500 under 0.3": clear & (table.truth[sky_of, 1] < 0.3),
        },
        samples_origin="simulated" if site.settings.simulated else "measured",
        nominal_uncertainty=NOMINAL_UNCERTAINTY,
        notes=["Radiance is normalised, as the camera has no 'radiance_scale'."] if gains is None else [],
    )
    return replace(study, baselines=[] if gains is None else [single_scattering_baseline(study, views)])


def simulated_study(site: Site, kind: str, config: SkyConfig, workers: Workers) -> tuple[Study, list[Shot]]:
    """The study, and the site's shots. Any images serve only to check the geometry."""
    check_for_simulation(site, kind, config)
    shots = find_shots(site.image_files(), site.settings)[0] if site.settings.images else []
    site = with_image_size(site, shots)
    check_site(shots, site)
    camera = site.settings.camera
    table = make_table(site.settings, config.simulated_skies, kind == "cnn", workers)
    gains = gain_covariance(camera.radiance_scale_error_pct) if camera.radiance_scale else None
    return table_study(site, table, kind, config, gains, sun_in_place=True), shots
