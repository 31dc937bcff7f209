"""Optical properties of log-normal modes of spheres, by Mie theory."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from plumelens.arrays import Array

# The largest is a radius of 15 um at 440 nm, as in AERONET's inversions.
_SIZE_PARAMETERS = np.geomspace(0.05, 215, 360)
_ANGLES = 512
MOMENTS = 480  # twice the terms of the largest sphere's series, which makes the expansion exact


class Mode(NamedTuple):
    median_radius_um: float  # of the volume distribution
    log_width: float  # the standard deviation of ln r
    refractive_index: complex


class Optics(NamedTuple):
    """A layer at one wavelength."""

    depth: float
    single_scattering_albedo: float
    moments: Array  # of the phase function in Legendre polynomials, the first being 1


@cache
def _spheres(refractive_index: complex) -> tuple[Array, Array]:
    """Per size parameter: the extinction efficiency, and the scattering efficiency times each moment."""
    import miepython

    coefficients = [miepython.coefficients(refractive_index, size) for size in _SIZE_PARAMETERS]
    terms = max(len(a) for a, _ in coefficients)
    a, b = np.array([np.pad(pair, ((0, 0), (0, terms - pair.shape[1]))) for pair in coefficients]).swapaxes(0, 1)
    # The angular sums are done here for all sizes at once; miepython takes minutes over them one by one.
    cosines, weights = legendre.leggauss(_ANGLES)
    n = np.arange(1, terms + 1)
    pi = np.zeros((terms + 1, _ANGLES))
    pi[1] = 1
    for order in n[1:]:
        pi[order] = ((2 * order - 1) * cosines * pi[order - 1] - order * pi[order - 2]) / (order - 1)
    tau = n[:, None] * cosines * pi[1:] - (n[:, None] + 1) * pi[:-1]
    extinction = 2 * (a + b).real @ (2 * n + 1) / _SIZE_PARAMETERS**2
    a, b = (series * (2 * n + 1) / (n * (n + 1)) for series in (a, b))
    intensity = np.abs(a @ pi[1:] + b @ tau) ** 2 + np.abs(a @ tau + b @ pi[1:]) ** 2
    return extinction, (intensity * weights) @ legendre.legvander(cosines, MOMENTS - 1) / _SIZE_PARAMETERS[:, None] ** 2


def mode_optics(mode: Mode, wavelength_nm: float, aod_500: float) -> Optics:
    """Of as much of the mode as has that optical depth at 500 nm."""
    extinction, scattering = _spheres(mode.refractive_index)

    def cross_sections(nm: float) -> Array:
        radius_um = _SIZE_PARAMETERS * nm / 1000 / (2 * np.pi)
        return np.exp(-0.5 * (np.log(radius_um / mode.median_radius_um) / mode.log_width) ** 2) / radius_um

    area = cross_sections(wavelength_nm)
    moments = area @ scattering
    depth = aod_500 * (area @ extinction) / (cross_sections(500) @ extinction)
    return Optics(depth, moments[0] / (area @ extinction), moments / moments[0])


def mix(parts: Sequence[Optics]) -> Optics:
    """Several kinds of scatterer in one layer."""
    depth = sum(part.depth for part in parts)
    moments = np.zeros(MOMENTS)
    for part in parts:
        moments[: len(part.moments)] += part.depth * part.single_scattering_albedo * part.moments
    return Optics(depth, moments[0] / depth, moments / moments[0])
