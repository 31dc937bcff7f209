"""Sky images to model input: the one route, for training and prediction alike."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.domes import read_sky_image, to_dome
from plumelens.datasets.sky.site import Station
from plumelens.errors import UnreadableFileError
from plumelens.physics.sky.cloud_mask import mask_clouds
from plumelens.physics.sky.dome import CROP_ZENITH_DEG
from plumelens.physics.sky.principal_plane import principal_plane_signal
from plumelens.progress import in_parallel
from plumelens.views import Views

log = logging.getLogger(__name__)

TARGETS = ["aod_440", "aod_500", "aod_675", "angstrom"]


class _Reading(NamedTuple):
    reason: str  # why there are no features, if there are none
    cloud_fraction: float = np.nan
    features: Array | None = None
    filled_share: float = 0.0


class SkyViews(NamedTuple):
    views: Views | None
    reasons: list[str]  # per image; empty for those that have a view
    cloud_fraction: Array


def _read(path: Path, station: Station, sun_zenith_deg: float, sun_azimuth_deg: float, distance_au: float) -> _Reading:
    if np.isnan(sun_zenith_deg):
        return _Reading("unreadable")
    if sun_zenith_deg > CROP_ZENITH_DEG:
        return _Reading("low_sun")
    try:
        dome = to_dome(path, read_sky_image(path), station.camera, sun_zenith_deg, sun_azimuth_deg)
    except UnreadableFileError as error:
        log.warning("%s", error)
        return _Reading("unreadable")
    mask = mask_clouds(dome)
    if np.isnan(mask.cloud_fraction):
        log.warning("%s: the sky is black or saturated throughout. Check the exposure and 'timezone'.", path)
        return _Reading("unreadable")
    signal = principal_plane_signal(dome, mask.clear)
    if not signal.can_fill:
        return _Reading("cloudy", mask.cloud_fraction)
    log_radiance = np.log(np.maximum(signal.filled(sun_zenith_deg), 1e-30) * distance_au**2)
    log_air_mass = -np.log(np.cos(np.radians(sun_zenith_deg)))
    return _Reading("", mask.cloud_fraction, np.append(log_radiance.T, log_air_mass), 1 - signal.free.mean())


def sky_views(files: Sequence[Path], times: pd.DatetimeIndex, station: Station) -> SkyViews:
    """The features are the log radiance at 35 angles in 3 channels, at 1 au from the sun, and the log air mass."""
    suns = np.full((len(files), 3), np.nan)
    if (timed := np.flatnonzero(times.notna())).size:
        suns[timed] = np.column_stack(station.sun(times[timed]))
    readings = in_parallel(lambda row: _read(files[row], station, *suns[row]), range(len(files)), "Reading skies")
    views = None
    if rows := [row for row, reading in enumerate(readings) if not reading.reason]:
        features = np.array([readings[row].features for row in rows])
        views = Views.single(np.array(rows), features, np.array([readings[row].filled_share for row in rows]))
    return SkyViews(views, [reading.reason for reading in readings], np.array([r.cloud_fraction for r in readings]))
