"""Optical depths of the air itself, and the spectral slope of aerosol's."""

import numpy as np

from plumelens.arrays import Array

_SCALE_HEIGHT_M = 8434.0
_DEPOLARISATION = 0.0279
# The Chappuis band smoothed to about 30 nm, in optical depth per 1000 Dobson units; good to about 10 %.
_OZONE_NM = (400, 440, 480, 500, 540, 575, 600, 620, 675, 700, 780, 870)
_OZONE_DEPTH = (0.0, 0.003, 0.019, 0.033, 0.077, 0.122, 0.132, 0.107, 0.040, 0.023, 0.008, 0.001)

# Legendre moments of the Rayleigh phase function
RAYLEIGH_MOMENTS = np.array([1, 0, (1 - _DEPOLARISATION) / (2 + _DEPOLARISATION) / 5])


def rayleigh_depth(wavelength_nm: Array | float, altitude_m: float = 0.0) -> Array:
    """Bodhaine et al. (1999), Eq. 30, scaled by the pressure of a standard atmosphere.

    >>> round(float(rayleigh_depth(500.0)), 4)
    0.1434
    """
    square = (np.asarray(wavelength_nm) / 1000) ** 2
    shape = (1.0455996 - 341.29061 / square - 0.90230850 * square) / (1 + 0.0027059889 / square - 85.968563 * square)
    return 0.0021520 * shape * np.exp(-altitude_m / _SCALE_HEIGHT_M)


def ozone_depth(wavelength_nm: Array | float, ozone_du: float) -> Array:
    return np.interp(wavelength_nm, _OZONE_NM, _OZONE_DEPTH) * ozone_du / 1000


def angstrom_exponent(wavelengths_nm: Array, aod: Array) -> Array:
    """Minus the slope of ln AOD on ln wavelength, over each row's positive values; NaN without two of them.

    >>> angstrom_exponent(np.array([440, 880]), np.array([[0.4, 0.1]])).round(6).tolist()
    [2.0]
    """
    used = aod > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.log(wavelengths_nm)
        x = np.where(used, x - (used @ x / used.sum(axis=1))[:, None], 0)
        return -(x * np.log(np.where(used, aod, 1))).sum(axis=1) / (x**2).sum(axis=1)
