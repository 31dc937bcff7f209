"""Smooth surfaces that can follow any clear sky but not a cloud."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from plumelens.arrays import Array

_OFFSET_DEG = 6  # knots are even in the logarithm of the angle plus this: close near the sun, but not too close
_LOG_RANGE = np.log(np.array([5, 150]) + _OFFSET_DEG)
_TABLE_STEP_DEG = 0.02
_BEND_PENALTY = 0.08


class Surface:
    """A spline in scattering angle, plus terms in air mass and a lean across the principal plane.

    Penalties keep it sane where cloud leaves no data: the spline runs on straight and the other terms stay
    small. The lean, which uneven haze and a tilted camera need, is held back the most, so that each side of
    the sky stands in for its mirror image.
    """

    def __init__(self, knots: int, stiffness: float) -> None:
        step = np.ptp(_LOG_RANGE) / (knots - 3)
        splines = BSpline(_LOG_RANGE[0] + step * np.arange(-3, knots + 1), np.eye(knots), 3)
        self._table = splines(np.clip(np.log(np.arange(0, 180.1, _TABLE_STEP_DEG) + _OFFSET_DEG), *_LOG_RANGE))
        bends = np.diff(np.eye(knots), 2, axis=0)
        by_term = stiffness * np.array([0.001, 0.01, 0.01, 0.03, 0.03, 0.03, 0.1])
        self.penalty = block_diag(_BEND_PENALTY * bends.T @ bends + 1e-8 * np.eye(knots), np.diag([*by_term, 3, 3, 3]))

    def terms(self, scattering_deg: Array, zenith_deg: Array, azimuth_from_sun_deg: Array) -> Array:
        """(..., terms)"""
        zenith = np.radians(np.minimum(zenith_deg, 85))
        path, cosine = -np.log(np.cos(zenith)), np.cos(np.radians(scattering_deg))
        across = np.sin(zenith) * np.sin(np.radians(azimuth_from_sun_deg))
        with_angle = [path * cosine, path * cosine**2, path**2 * cosine, path * np.exp(-scattering_deg / 20)]
        smooth = np.stack([path, path**2, path**2 * path, *with_angle, across, across * cosine, across * path], axis=-1)
        return np.concatenate([self._table[np.rint(scattering_deg / _TABLE_STEP_DEG).astype(int)], smooth], axis=-1)


def fit_surface(terms: Array, values: Array, weights: Array, penalty: Array) -> Array:
    """The coefficients, by penalised least squares. `values` are logarithms of radiance or of colour ratios."""
    weighted = terms.T * weights
    return np.linalg.solve(weighted @ terms + penalty, weighted @ values)
