"""A smooth surface that can follow any clear sky but not a cloud."""

import numpy as np
from scipy.interpolate import BSpline

from plumelens.arrays import Array

_KNOTS = 8
_LOG_RANGE_DEG = np.log([3 + 8, 155 + 8])  # the offset spaces the knots closely near the sun, but not too closely
_STEP = np.ptp(_LOG_RANGE_DEG) / (_KNOTS - 3)
_SPLINES = BSpline(_LOG_RANGE_DEG[0] + _STEP * np.arange(-3, _KNOTS + 1), np.eye(_KNOTS), 3)
_TABLE_DEG = np.arange(0, 180.1, 0.1)
_TABLE = _SPLINES(np.clip(np.log(_TABLE_DEG + 8), *_LOG_RANGE_DEG))


def _penalty() -> Array:
    """Against bends in the scattering-angle curve, so that it runs on straight where there is no data."""
    bends = np.diff(np.eye(_KNOTS), 2, axis=0)
    penalty = np.diag(np.concatenate([np.full(_KNOTS, 1e-8), [0.02, 0.3, 0.3, 0.3, 3, 3, 3]]))
    penalty[:_KNOTS, :_KNOTS] += 0.05 * bends.T @ bends
    return penalty


_PENALTY = _penalty()


def clear_sky_terms(scattering_deg: Array, zenith_deg: Array, azimuth_from_sun_deg: Array) -> Array:
    """(..., terms): a spline in scattering angle, powers of log air mass, and the two together.

    The last three terms lean across the principal plane, as uneven haze and a tilted camera do.
    """
    zenith = np.radians(np.minimum(zenith_deg, 85))
    path, cosine = -np.log(np.cos(zenith)), np.cos(np.radians(scattering_deg))
    across = np.sin(zenith) * np.sin(np.radians(azimuth_from_sun_deg))
    smooth = [path, path**2, path * cosine, path * cosine**2, across, across * cosine, across * path]
    return np.concatenate([_TABLE[np.rint(scattering_deg * 10).astype(int)], np.stack(smooth, axis=-1)], axis=-1)


def fit_clear_sky(terms: Array, values: Array, weights: Array) -> Array:
    """The coefficients, by weighted least squares. `values` are logarithms of radiance or of colour ratios."""
    weighted = terms.T * weights
    return np.linalg.solve(weighted @ terms + _PENALTY, weighted @ values)
