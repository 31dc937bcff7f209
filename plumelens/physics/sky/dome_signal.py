"""The clear sky behind the clouds, rebuilt from every clear cell of the dome.

Beyond the principal plane near the sun, it keeps how the sky brightens toward the horizon. That gradient
follows the total extinction whatever the camera's gain or the aerosol's absorption, which the sector alone
cannot separate from AOD.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.linalg import block_diag

from plumelens.arrays import Array
from plumelens.physics.sky.clear_sky import Surface, fit_surface
from plumelens.physics.sky.cloud_mask import CloudMask
from plumelens.physics.sky.dome import AZIMUTH_FROM_SUN_DEG, IN_CROP, ZENITH_DEG, Dome, local_mean
from plumelens.physics.sky.geometry import scattering_angle_deg

_SURFACE = Surface(knots=12, stiffness=1)
_PENALTY = block_diag(_SURFACE.penalty, 1.0)  # the last term is the brightening by cloud nearby
PLANE_DEG = np.array([7, 10, 14, 19, 25, 33, 42, 53, 65, 75])
_MERIDIAN_ZENITHS_DEG = np.array([20, 45, 60, 68, 74])
_NEAREST_SUN_DEG = 6
_NEARBY_CELLS = 10.0
_TRUSTED_FROM_CELLS = 4.0  # cloud fringes fade out over this distance
_LEAST_CLEAR_SHARE = 0.04
_LEAST_SCATTER = 0.003
_ROUNDS = 4

DIRECTIONS = len(PLANE_DEG) + 2 * len(_MERIDIAN_ZENITHS_DEG)
PROPORTIONAL_ANGLE_DEG = 33  # where phase functions differ least
PROPORTIONAL_DIRECTION = PLANE_DEG.tolist().index(PROPORTIONAL_ANGLE_DEG)


class DomeSignal(NamedTuple):
    log_radiance: Array  # (directions, 3)
    filled_share: float  # of the dome


def _directions(sun_zenith_deg: float) -> tuple[Array, Array]:
    """Ten from the sun through the zenith, five down the far side, and five down the side at right angles."""
    zenith_deg = np.concatenate([np.abs(sun_zenith_deg - PLANE_DEG), *[_MERIDIAN_ZENITHS_DEG] * 2])
    sides_deg = np.repeat([180, 90], len(_MERIDIAN_ZENITHS_DEG))
    return zenith_deg, np.concatenate([np.where(sun_zenith_deg > PLANE_DEG, 0, 180), sides_deg])


def cloud_nearby(dome: Dome, mask: CloudMask) -> Array:
    """Per cell, the cloudy share of the sky within about ten degrees."""
    return local_mean(mask.cloud, dome.seen, _NEARBY_CELLS)


def dome_signal(dome: Dome, mask: CloudMask) -> DomeSignal | None:
    """None if too little of the sky is clear."""
    from_cloud = cv2.distanceTransform((mask.clear | ~dome.seen).astype(np.uint8), cv2.DIST_L2, 3)
    wanted = IN_CROP & (dome.scattering_deg > _NEAREST_SUN_DEG)
    used = wanted & mask.clear & (from_cloud > 1)
    clear_share = used.sum() / wanted.sum()
    if clear_share < _LEAST_CLEAR_SHARE:
        return None
    used[::2] = False  # half the cells give the same fit in half the time
    smooth = _SURFACE.terms(dome.scattering_deg[used], ZENITH_DEG[used], AZIMUTH_FROM_SUN_DEG[used])
    terms = np.column_stack([smooth, cloud_nearby(dome, mask)[used]])
    observed = np.log(dome.radiance[used], dtype=float)
    weights = trust = np.minimum(from_cloud[used] / _TRUSTED_FROM_CELLS, 1)
    for _ in range(_ROUNDS):
        coefficients = fit_surface(terms, observed, weights, _PENALTY)
        residual = observed - terms @ coefficients
        # Cloud that the mask missed is brighter and redder than the sky, so that side is doubted more.
        cloudlike = residual.mean(axis=1) + residual[:, 0] - residual[:, 2]
        scatter = max(1.48 * np.median(np.abs(cloudlike)), _LEAST_SCATTER)
        weights = trust / (1 + (np.maximum(cloudlike, -cloudlike / 2) / (2 * scatter)) ** 2) ** 2

    zenith_deg, azimuth_deg = _directions(dome.sun_zenith_deg)
    scattering_deg = scattering_angle_deg(zenith_deg, azimuth_deg, dome.sun_zenith_deg)
    # With no azimuth, the lean drops out and the two sides are averaged.
    log_radiance = _SURFACE.terms(scattering_deg, zenith_deg, 0 * azimuth_deg) @ coefficients[:-1]
    # Inside a saturated or hidden aureole the fit has no data, but the sky cannot fall toward the sun.
    for index in np.flatnonzero(PLANE_DEG[:-1] < dome.scattering_deg[used].min())[::-1]:
        log_radiance[index] = np.maximum(log_radiance[index], log_radiance[index + 1])
    return DomeSignal(log_radiance, 1 - clear_share)
