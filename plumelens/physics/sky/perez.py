"""The Perez sky formula in the principal plane, for bridging cloudy angles."""

import numpy as np
from scipy.optimize import least_squares

from plumelens.arrays import Array

# k is free. For a, b, c, d and e, a CIE clear sky with generous spreads keeps a fit to a few angles sane.
_TYPICAL = np.array([-0.9, -0.32, 10.0, -3.0, 0.45])
_SPREAD = np.array([0.3, 0.3, 30.0, 3.0, 1.0])
_LOWER = np.array([-np.inf, -1.0, -3.0, 0.0, -20.0, -0.9])
_UPPER = np.array([np.inf, 5.0, -0.02, 1000.0, -0.3, 20.0])
_LOG_RADIANCE_STD = 0.01


def perez_radiance(parameters: Array, scattering_deg: Array, sun_zenith_deg: float) -> Array:
    """L = k (1 + a exp(b / cos Z)) (1 + c exp(d g) + e cos^2 g), with Z = |Zs - g| (Perez et al. 1993).

    >>> round(float(perez_radiance([2, 0, -1, 0, -1, 1], 60.0, 30.0)), 3)
    2.5
    """
    k, a, b, c, d, e = parameters
    scattering = np.radians(scattering_deg)
    gradation = 1 + a * np.exp(b / np.cos(np.radians(sun_zenith_deg) - scattering))
    return k * gradation * (1 + c * np.exp(d * scattering) + e * np.cos(scattering) ** 2)


def fit_perez(scattering_deg: Array, radiance: Array, sun_zenith_deg: float) -> Array:
    """k, a, b, c, d and e, by robust least squares on the logarithm of the radiance."""
    scattering = np.radians(scattering_deg)
    secant, cos_squared = 1 / np.cos(np.radians(sun_zenith_deg) - scattering), np.cos(scattering) ** 2

    def residuals(guess: Array) -> Array:
        model = guess[0] + np.log(perez_radiance(np.array([1, *guess[1:]]), scattering_deg, sun_zenith_deg))
        return np.concatenate([(model - np.log(radiance)) / _LOG_RADIANCE_STD, (guess[1:] - _TYPICAL) / _SPREAD])

    def jacobian(guess: Array) -> Array:
        _, a, b, c, d, e = guess
        toward_horizon, aureole = np.exp(b * secant), np.exp(d * scattering)
        by_gradation = np.array([toward_horizon, a * secant * toward_horizon]) / (1 + a * toward_horizon)
        by_indicatrix = np.array([aureole, c * scattering * aureole, cos_squared]) / (1 + c * aureole + e * cos_squared)
        by_data = np.vstack([np.ones_like(secant), by_gradation, by_indicatrix]).T / _LOG_RADIANCE_STD
        return np.vstack([by_data, np.eye(6)[1:] / _SPREAD[:, None]])

    start = np.array([0, *_TYPICAL])
    start[0] = -np.mean(residuals(start)[: len(radiance)]) * _LOG_RADIANCE_STD
    fit = least_squares(residuals, start, jacobian, (_LOWER, _UPPER), loss="soft_l1", x_scale=[1, *_SPREAD], ftol=1e-4)
    return np.array([np.exp(fit.x[0]), *fit.x[1:]])
