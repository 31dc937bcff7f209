"""Catching a wrong time zone or camera geometry by looking where the sun is."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.domes import static_mask
from plumelens.datasets.sky.radiometry import read_linear
from plumelens.datasets.sky.shots import Shot, shot_times
from plumelens.datasets.sky.site import Site, Station
from plumelens.errors import InputError, UnreadableFileError
from plumelens.physics.sky.geometry import scattering_angle_deg
from plumelens.physics.sky.sun_finder import find_sun_px
from plumelens.progress import in_parallel

_SAMPLED_SHOTS = 24
_LEAST_SIGHTINGS = 3
_TOLERANCE_DEG = 6.0  # an hour moves the sun about 14 degrees; a shadow band or bright cloud, a few
_LEAST_SHARE_IN_PLACE = 0.4
_EXPLAINED_DEG = 3.0


def _sighting(shot: Shot, station: Station) -> tuple[float, float]:
    """The zenith angle and azimuth at which the site file puts the image's sun; NaN if none shows."""
    camera = station.camera
    try:
        brightness = read_linear(shot.files, camera).counts[..., 1]
        sky = static_mask(shot, brightness.shape, camera)
    except UnreadableFileError:
        return np.nan, np.nan
    y_px, x_px = np.ogrid[: brightness.shape[0], : brightness.shape[1]]
    above_horizon = np.hypot(x_px - camera.center_px[0], y_px - camera.center_px[1]) < 0.95 * camera.horizon_radius_px
    found = find_sun_px(brightness, sky & above_horizon, camera.horizon_radius_px)
    zenith_deg, azimuth_deg = camera.lens.to_sky(*np.array(found or (np.nan, np.nan)))
    return float(zenith_deg), float(azimuth_deg)


def _diagnose(times: pd.DatetimeIndex, zenith_deg: Array, azimuth_deg: Array, station: Station) -> str:
    """The single change that best brings the sightings into place."""
    misses_deg = {}
    for hours in np.arange(-12, 12.5, 0.5):
        sun = station.sun(times + pd.Timedelta(hours=hours))
        remedy = (
            f"The images seem to be taken {abs(hours):g} h {'later' if hours > 0 else 'earlier'}: check 'timezone'."
        )
        misses_deg[remedy] = scattering_angle_deg(zenith_deg, azimuth_deg - sun.azimuth_deg, sun.zenith_deg)
    sun, camera = station.sun(times), station.camera
    clockwise_deg = camera.north_deg + camera.lens.handedness * azimuth_deg
    for east, handedness in (("left", -1), ("right", 1)):
        norths = np.exp(1j * np.radians(clockwise_deg - handedness * sun.azimuth_deg))
        north_deg = np.degrees(np.arctan2(np.median(norths.imag), np.median(norths.real)))
        turn_deg = handedness * (clockwise_deg - north_deg) - sun.azimuth_deg
        remedy = f"It would fit with 'east: {east}' and 'north_deg: {north_deg:.0f}'."
        misses_deg[remedy] = scattering_angle_deg(zenith_deg, turn_deg, sun.zenith_deg)
    best = min(misses_deg, key=lambda remedy: float(np.median(misses_deg[remedy])))
    if np.median(misses_deg[best]) < _EXPLAINED_DEG:
        return best
    return "Check 'timezone', the coordinates, and 'center_px', 'horizon_radius_px', 'north_deg' and 'east'."


def misplaced_sun(shots: Sequence[Shot], station: Station) -> str | None:
    """A message, if a sample of the shots shows the sun where the site's settings do not put it."""
    timed = [shot for shot in shots if shot.time]
    if not station.camera.check_sun or len(timed) < _LEAST_SIGHTINGS:
        return None
    sample = [timed[index] for index in np.random.default_rng(0).permutation(len(timed))[:_SAMPLED_SHOTS]]
    zenith_deg, azimuth_deg = np.array(in_parallel(lambda shot: _sighting(shot, station), sample, "Finding the sun")).T
    seen = np.isfinite(zenith_deg)
    if seen.sum() < _LEAST_SIGHTINGS:
        return None
    times, zenith_deg, azimuth_deg = shot_times(sample)[seen], zenith_deg[seen], azimuth_deg[seen]
    sun = station.sun(times)
    miss_deg = scattering_angle_deg(zenith_deg, azimuth_deg - sun.azimuth_deg, sun.zenith_deg)
    if np.mean(miss_deg < _TOLERANCE_DEG) >= _LEAST_SHARE_IN_PLACE:
        return None
    worst = sample[np.flatnonzero(seen)[miss_deg.argmax()]]
    return (
        f"the sun is typically {np.median(miss_deg):.0f} degrees from where the site's settings put it, in "
        f"{seen.sum()} images such as {worst.path.name}. {_diagnose(times, zenith_deg, azimuth_deg, station)}"
    )


def require_sun_in_place(shots: Sequence[Shot], site: Site) -> None:
    if problem := misplaced_sun(shots, site.settings):
        raise InputError(f"{site.path}: {problem} If the settings are right, set 'camera.check_sun: false'.")
