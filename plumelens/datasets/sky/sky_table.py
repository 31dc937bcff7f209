"""Views of skies from radiative transfer, with all that is unknown of a site's air and camera drawn at random.

The camera's gain is left out. It only adds to the features, so it is drawn later, as widely as it is unknown.
"""

from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.cache import entry_path, load_arrays, save_arrays
from plumelens.datasets.sky.lens_files import open_sky
from plumelens.datasets.sky.shots import Shot
from plumelens.datasets.sky.signals import CLEAR_BELOW, Sky, cut_out_clouds, sky_view
from plumelens.datasets.sky.site import Station
from plumelens.errors import InputError
from plumelens.physics.sky import any_atmosphere
from plumelens.physics.sky.any_atmosphere import Atmosphere, solar_irradiance
from plumelens.physics.sky.atmosphere import rayleigh_depth
from plumelens.physics.sky.cloud_field import paint_clouds, random_clouds
from plumelens.physics.sky.cloud_mask import mask_clouds
from plumelens.physics.sky.dome import AZIMUTH_FROM_SUN_DEG, CROP_ZENITH_DEG, IN_CROP, ZENITH_DEG, Dome
from plumelens.views import Views
from plumelens.workers import Workers

_AOD_RANGE = (0.008, 2.3)  # at 500 nm, so that 0.01 to 2 lie well inside
_PIECE_SKIES = 50
_BAND_WIDTH_NM, _WAVELENGTH_STD_NM = 30.0, 3.0
_VIGNETTING_STD = 0.02  # at the crop's edge
_POINTING_STD_DEG = 0.2
_RIGHT_HALF = IN_CROP & (np.arange(len(IN_CROP)) >= CROP_ZENITH_DEG)


class SkyTable(NamedTuple):
    truth: Array  # (skies, targets)
    cloud_fraction: Array  # per view
    views: Views  # up to two of each sky: as it is, and among clouds


class _Piece(NamedTuple):
    station: Station
    irradiance: list[float]  # from the longest wavelength to the shortest
    suns_deg: Array  # (skies, 2): zenith and azimuth
    first_row: int
    with_image: bool


def _seen(station: Station, sun_azimuth_deg: float) -> Array:
    if not station.camera.mask:
        return IN_CROP
    free = open_sky(station.camera.mask)
    x, y = np.rint(station.camera.lens.to_pixel(ZENITH_DEG, AZIMUTH_FROM_SUN_DEG + sun_azimuth_deg)).astype(int)
    in_frame = (x >= 0) & (x < free.shape[1]) & (y >= 0) & (y < free.shape[0])
    return IN_CROP & in_frame & free[y * in_frame, x * in_frame]


def _photograph(piece: _Piece, air: Atmosphere, sun_deg: Array, random: np.random.Generator) -> tuple[Dome, Array]:
    """The clear dome as an imperfect camera would see it, and the direct beam."""
    radiance, beam = np.zeros((*IN_CROP.shape, 3)), np.zeros(3)
    true_sun_deg = float(abs(sun_deg[0] + random.normal(0, _POINTING_STD_DEG)))
    directions = ZENITH_DEG[_RIGHT_HALF].astype(float), AZIMUTH_FROM_SUN_DEG[_RIGHT_HALF].astype(float)
    for channel, stated_nm in enumerate(sorted(piece.station.camera.wavelengths_nm or (), reverse=True)):
        nm = random.normal(stated_nm, _WAVELENGTH_STD_NM)
        radiance[_RIGHT_HALF, channel] = air.radiance(nm, piece.station.altitude_m, true_sun_deg, *directions)
        depth = air.aerosol(nm).depth + rayleigh_depth(nm, piece.station.altitude_m)
        beam[channel] = np.exp(-depth / np.cos(np.radians(true_sun_deg)))
    radiance = np.maximum(radiance, radiance[:, ::-1])
    dome = Dome(radiance, _seen(piece.station, sun_deg[1]), ~IN_CROP, float(sun_deg[0]))
    # Light scattered by the lens and its dome: a halo round the sun, and a little everywhere.
    halo, veil = random.exponential(0.5) * (random.uniform() < 0.7), random.exponential(1e-4)
    glare = (halo / (1 + dome.scattering_deg**2) + veil)[..., None] * beam
    vignetting = np.exp(random.normal(0, _VIGNETTING_STD) * (ZENITH_DEG / CROP_ZENITH_DEG) ** 2)[..., None]
    saturated = dome.scattering_deg < (random.uniform(3, 14) if random.uniform() < 0.4 else 3)
    return replace(dome, radiance=(radiance + glare) * vignetting * piece.irradiance, saturated=saturated), beam


def _masked(dome: Dome, random: np.random.Generator) -> Sky:
    noise = random.uniform(0.001, 0.01) * random.standard_normal(dome.radiance.shape, dtype=np.float32)
    dome = replace(dome, radiance=(dome.radiance * (1 + noise)).astype(np.float32))
    return Sky(Shot((), None, dome.sun_zenith_deg, 0.0, 1.0), dome, mask_clouds(dome))


def _make_piece(piece: _Piece) -> dict[str, Array]:
    truth, cloud_fraction, views = [], [], []
    for row, sun_deg in enumerate(piece.suns_deg, piece.first_row):
        random = np.random.default_rng([row, 5])
        amount = any_atmosphere.amount_of(np.exp(random.uniform(*np.log(_AOD_RANGE))))
        air = Atmosphere(amount, *np.clip(random.standard_normal(any_atmosphere.UNKNOWNS - 1), -3, 3))
        air = air._replace(polarisation=1.5 * air.polarisation - 0.5)  # a lens, too, can favour one polarisation
        dome, beam = _photograph(piece, air, sun_deg, random)
        clear = _masked(dome, random)
        if row % 2 and clear.mask.cloud_fraction < CLEAR_BELOW:
            cloudy = cut_out_clouds(clear, random)
        else:
            clouds = random_clouds(ZENITH_DEG, AZIMUTH_FROM_SUN_DEG, random.uniform(0.05, 0.7), IN_CROP, random)
            sunlight = beam**0.3 * piece.irradiance
            painted = paint_clouds(dome.radiance, clouds, dome.scattering_deg, sunlight, dome.sun_zenith_deg)
            cloudy = _masked(replace(dome, radiance=painted), random)
        truth.append(air.targets())
        for sky in (clear, cloudy) if cloudy.mask.cloud_fraction >= CLEAR_BELOW else (clear,):
            if view := sky_view(sky, row, "dome", with_image=piece.with_image):
                views.append(view)
                cloud_fraction.append(sky.mask.cloud_fraction)
    if not views:
        raise InputError("'camera.mask' leaves too little sky. It must be white where the sky is free.")
    return vars(Views.join(views)) | {"truth": np.array(truth), "cloud_fraction": np.array(cloud_fraction)}


def make_table(station: Station, skies: int, with_image: bool, workers: Workers) -> SkyTable:
    """For sun positions drawn from the site's year. It is the same for every seed, and is cached."""
    track = station.sun(pd.date_range("2021-01-01", "2022-01-01", freq="37min", tz="UTC"))
    suns_deg = np.column_stack(track[:2])[track.zenith_deg < CROP_ZENITH_DEG]
    suns_deg = np.random.default_rng(0).choice(suns_deg, skies)
    irradiance = [
        solar_irradiance(nm, _BAND_WIDTH_NM) for nm in sorted(station.camera.wavelengths_nm or (), reverse=True)
    ]
    camera = station.camera
    entry = entry_path(
        "tables",
        [],
        repr(
            (
                station.altitude_m,
                camera.wavelengths_nm,
                camera.mask and (camera.mask, camera.lens),
                with_image,
                suns_deg.tolist(),
            )
        ),
    )
    if (arrays := load_arrays(entry)) is None:
        starts = range(0, skies, _PIECE_SKIES)
        pieces = [_Piece(station, irradiance, suns_deg[row : row + _PIECE_SKIES], row, with_image) for row in starts]
        parts = list(workers.map(_make_piece, pieces, "Simulating runs of skies"))
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        with suppress(OSError, InputError):
            save_arrays(entry, arrays)
    return SkyTable(arrays["truth"], arrays["cloud_fraction"], Views(*(arrays[own.name] for own in fields(Views))))
