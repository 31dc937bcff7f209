"""Correcting a model from radiative transfer with a few days of photometer data.

Given a sky's AOD and its shape, the table says how bright it should be, and so what the camera's gain is.
What bias remains is then taken out of the targets. Every score is on days that the correction did not use.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.shots import Shot
from plumelens.datasets.sky.signals import CLEAR_BELOW, TARGETS, by_cloudiness, channel_levels, normalised, with_gain
from plumelens.datasets.sky.site import Site
from plumelens.datasets.sky.sky_table import SkyTable, make_table
from plumelens.errors import InputError
from plumelens.models.calibration import Estimate
from plumelens.models.gaussian_process import GaussianProcess, GaussianProcesses
from plumelens.models.model import Model, estimate_table
from plumelens.models.projection import feature_projection
from plumelens.models.targets import from_latent, to_latent
from plumelens.training.config import SkyConfig
from plumelens.training.fit import Fitted
from plumelens.training.metrics import interval_metrics
from plumelens.training.sky import DOME_COMPONENTS, read_labelled
from plumelens.training.sky_simulated import check_for_simulation, gain_covariance, table_study
from plumelens.training.study import Study
from plumelens.views import Views
from plumelens.workers import Workers, in_parallel

log = logging.getLogger(__name__)

_LASTING_SHARE = 0.5  # of a day's error variance, which the site's ground and aerosol repeat on other days
_DAYS_OF_DOUBT = 2.0  # a bias is believed by days / (days + this)
_DAY_COUNTS, _DRAWS, _MOST_SCORED = (1, 2, 3, 5, 10, 20, 40), 8, 600
_SHAPE_COMPONENTS = 12
_CONFLICT_CHI_SQUARED = 12.0


def _mean_of_days(values: Array, day: Array) -> Array:
    return pd.DataFrame(values).groupby(day).median().to_numpy().mean(axis=0)


def _apparent_gains(table: SkyTable, views: Views, truth: Array, config: SkyConfig) -> tuple[Array, Array]:
    """Each view's log gains, were its day typical, and the covariance with which days are not."""
    clear = table.views[table.cloud_fraction < CLEAR_BELOW]
    mean, projection = feature_projection(normalised(clear).features, _SHAPE_COMPONENTS)

    def evidence(own: Views, labels: Array) -> Views:
        shape = (normalised(own).features - mean) @ projection
        return Views.single(np.arange(len(own)), np.hstack([shape, own.features[:, -2:-1], to_latent(TARGETS, labels)]))

    known, levels = evidence(clear, table.truth[clear.row]), channel_levels(clear)
    spare = len(known) // 5
    process = GaussianProcess.fit(known[spare:], levels, config.gp.tuning_rows, config.gp.inducing_points, config.seed)
    errors = process.predict(known[:spare])[0] - levels[:spare]
    return channel_levels(views) - process.predict(evidence(views, truth))[0], np.cov(errors.T)


@dataclass(frozen=True)
class _Labelled:
    """The site's own views, one a row."""

    views: Views
    truth: Array
    day: Array
    apparent_gains: Array
    gain_doubt: Array  # the covariance of one day's apparent gains
    stated_doubt: Array | None  # that of the site file's scale, if it has one

    def gains(self, rows: Array) -> tuple[Array, Array]:
        """The log gains that these rows give, and their covariance. Clear images are used if there are any."""
        clear = rows & (self.views.source == 1)
        rows = clear if clear.any() else rows
        days = len(np.unique(self.day[rows]))
        precision = np.linalg.inv(self.gain_doubt * (_LASTING_SHARE + (1 - _LASTING_SHARE) / days))
        covariance = np.linalg.inv(precision + (0 if self.stated_doubt is None else np.linalg.inv(self.stated_doubt)))
        return covariance @ precision @ _mean_of_days(self.apparent_gains[rows], self.day[rows]), covariance

    def corrected(self, model: Model, rows: Array, level: float) -> tuple[Estimate, Array]:
        """The estimates of all rows once these have corrected the model, and the bias that was taken out."""
        views = with_gain(self.views, -self.gains(rows)[0])
        estimate = model.calibration.estimate(views, *model.regressor.predict(views), len(views), level)
        days, errors = len(np.unique(self.day[rows])), estimate.mean - to_latent(TARGETS, self.truth)
        bias = _mean_of_days(errors[rows], self.day[rows]) * days / (days + _DAYS_OF_DOUBT)
        return estimate._replace(mean=estimate.mean - bias), bias

    def alone(self, rows: Array, config: SkyConfig) -> Array:
        """What a process fitted to these rows only makes of all."""
        if rows.sum() < 3:
            return np.tile(self.truth[rows].mean(axis=0), (len(rows), 1))
        latent, sizes = to_latent(TARGETS, self.truth), (config.gp.tuning_rows // 2, config.gp.inducing_points // 4)
        process = GaussianProcess.fit(self.views[rows], latent, *sizes, config.seed, DOME_COMPONENTS)
        return from_latent(TARGETS, process.predict(self.views)[0])


def _by_days(site: _Labelled, model: Model, uncorrected: Array, config: SkyConfig) -> list[dict[str, Any]]:
    """AOD500 on the other days, averaged over draws of the labelled ones."""
    days, random = np.unique(site.day), np.random.default_rng(config.seed)

    def score(chosen: Array) -> dict[str, float]:
        used = np.isin(site.day, chosen)
        table, truth = estimate_table(TARGETS, site.corrected(model, used, config.level)[0]), site.truth[~used, 1]
        scores = interval_metrics(truth, table[~used], "aod_500")
        alone = np.abs(site.alone(used, config)[~used, 1] - truth).mean()
        return {
            "days": len(chosen),
            "mae": scores["mae"],
            "coverage_pct": scores["coverage_pct"],
            "labels_alone_mae": alone,
        }

    counts = [count for count in _DAY_COUNTS if count < len(days)]
    draws = [random.choice(days, count, replace=False) for count in counts for _ in range(_DRAWS)]
    curve = [{"days": 0, "mae": float(np.abs(uncorrected[:, 1] - site.truth[:, 1]).mean())}]
    if draws:
        scores = pd.DataFrame(in_parallel(score, draws, "Scoring corrections"))
        curve += scores.groupby("days", as_index=False).mean().to_dict("records")
    return curve


def _widening(site: _Labelled, model: Model, level: float) -> Array:
    """By how much each target's intervals fall short on days left out in turn. A few days never narrow them."""
    folds, scores = site.day % 10, np.zeros(site.truth.shape)
    for fold in np.unique(folds) if site.day.any() else []:
        estimate = site.corrected(model, folds != fold, level)[0]
        scores[folds == fold] = (np.abs(estimate.mean - to_latent(TARGETS, site.truth)) / estimate.half_width)[
            folds == fold
        ]
    return np.maximum(np.quantile(scores, level, axis=0), 1)


def _without_bias(model: Model, bias: Array, widening: Array) -> Model:
    assert isinstance(model.regressor, GaussianProcesses)
    processes = {
        name: replace(own, target_mean=own.target_mean - bias) for name, own in model.regressor.by_channel.items()
    }
    calibration = replace(model.calibration, variance=model.calibration.variance / widening**2)
    return replace(model, regressor=GaussianProcesses(processes), calibration=calibration)


def _uncorrected(study: Study, views: Views, config: SkyConfig) -> Array:
    latent, sizes = to_latent(TARGETS, study.truth), (config.gp.tuning_rows, config.gp.inducing_points)
    channels = study.views.channels()
    fits = in_parallel(
        lambda own: GaussianProcess.fit(study.views[own], latent, *sizes, config.seed, DOME_COMPONENTS),
        list(channels.values()),
        "Fitting the uncorrected model",
    )
    regressor = GaussianProcesses(dict(zip(channels, fits, strict=True)))
    return from_latent(TARGETS, regressor.predict(normalised(views) if study.inputs["normalised"] else views)[0])


def corrected_study(site: Site, kind: str, config: SkyConfig, workers: Workers) -> tuple[Study, list[Shot]]:
    if kind != "gp":
        raise InputError("'--labels corrected' needs '--model gp'. Leave the model out.")
    check_for_simulation(site, kind, config)
    found = read_labelled(site, kind, config.model_copy(update={"cut_outs": 0}), workers, least_days=1)
    site, camera = found.site, found.site.settings.camera
    table = make_table(site.settings, config.simulated_skies, False, workers)
    kept = np.arange(0, len(found.shots), 1 + len(found.shots) // _MOST_SCORED)
    views = by_cloudiness(found.views["dome"], found.cloud_fraction, clear_has_own_model=True)[kept]
    views, truth = replace(views, row=np.arange(len(kept))), found.truth[kept]
    stated = gain_covariance(camera.radiance_scale_error_pct) if camera.radiance_scale else None
    day = np.unique(found.days[kept], return_inverse=True)[1]
    labelled = _Labelled(views, truth, day, *_apparent_gains(table, views, truth, config), None)
    if stated is not None:
        measured, doubt = labelled.gains(np.ones(len(kept), dtype=bool))
        if measured @ np.linalg.solve(doubt + stated, measured) < _CONFLICT_CHI_SQUARED:
            labelled = replace(labelled, stated_doubt=stated)
        else:
            log.warning("%s: the photometer contradicts 'radiance_scale', so that is set aside.", site.path)
    uncorrected = _uncorrected(table_study(site, table, kind, config, stated), views, config)

    everything = np.ones(len(kept), dtype=bool)
    gains, doubt = labelled.gains(everything)
    scale = np.ones(3) * (camera.radiance_scale or 1)
    scale[camera.longest_first] /= np.exp(gains)
    station = site.station()
    station["camera"]["radiance_scale"] = scale.tolist()

    def correct(fitted: Fitted) -> Fitted:
        bias, widening = (
            labelled.corrected(fitted.model, everything, config.level)[1],
            _widening(labelled, fitted.model, config.level),
        )
        correction = {
            "input": "simulated" if site.settings.simulated else "measured",
            "days": int(day.max()) + 1,
            "images": len(kept),
            "radiance_scale": scale.tolist(),
            "radiance_scale_error_pct": float(100 * np.sqrt(np.diag(doubt)).max()),
            "widening": dict(zip(TARGETS, widening.tolist(), strict=True)),
            "by_days": _by_days(labelled, fitted.model, uncorrected, config),
        }
        model = _without_bias(fitted.model, bias, widening)
        return replace(fitted, model=model, metrics=fitted.metrics | {"correction": correction})

    inputs = {"station": station, "labels": "corrected", "sun_in_place": found.sun_in_place}
    return replace(table_study(site, table, kind, config, doubt, **inputs), correct=correct), found.shots
