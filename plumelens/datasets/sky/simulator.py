"""Writes a simulated site: images from radiative transfer, an AERONET-format file and the truth."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import tifffile

from plumelens.arrays import Array
from plumelens.datasets.settings import write_settings
from plumelens.datasets.sky.aeronet import write_aeronet
from plumelens.datasets.sky.camera import Camera
from plumelens.datasets.sky.site import Station
from plumelens.errors import InputError
from plumelens.output import check_new_folder, whole_folder, write_table
from plumelens.physics.sky.aerosol import Mode, Optics, mode_optics
from plumelens.physics.sky.atmosphere import angstrom_exponent, ozone_depth, rayleigh_depth
from plumelens.physics.sky.cloud_field import paint_clouds, random_clouds
from plumelens.physics.sky.dome import CROP_ZENITH_DEG
from plumelens.physics.sky.geometry import scattering_angle_deg
from plumelens.physics.sky.radiative_transfer import sky_radiance, two_layers
from plumelens.progress import in_parallel

_PHOTOMETER_NM = (1020, 870, 675, 500, 440, 380)
_FINE_INDICES = (1.40 - 0.003j, 1.45 - 0.008j, 1.50 - 0.015j)  # sulphate, urban, smoke
_COARSE_INDICES = (1.38 - 0.0005j, 1.53 - 0.002j)  # sea salt, dust
_WATTS_PER_COUNT = 5e-5  # per m2, sr and nm
_GAIN_STD = 0.01
_READ_NOISE_COUNTS, _ELECTRONS_PER_COUNT = 3.0, 20.0
_LOWEST_SUN_DEG = 72.0
_OVERCAST_SHARE = 0.1  # of the cloudy images
_VISIBLE_THICKNESS = 0.02


@dataclass(frozen=True)
class _Day:
    """What holds all day. The amounts of the two modes drift within it."""

    fine: Mode
    coarse: Mode
    aod_500: Array  # of the fine and the coarse mode at noon
    drift_per_h: Array
    ground_albedo: Array  # at 450 and 650 nm
    ozone_du: float
    gain: float

    @classmethod
    def random(cls, random: np.random.Generator) -> "_Day":
        fine_share = random.beta(3, 2)
        return cls(
            Mode(random.uniform(0.12, 0.20), random.uniform(0.40, 0.50), random.choice(_FINE_INDICES)),
            Mode(random.uniform(1.8, 3.0), random.uniform(0.60, 0.70), random.choice(_COARSE_INDICES)),
            np.clip(random.lognormal(np.log(0.13), 0.65), 0.02, 1) * np.array([fine_share, 1 - fine_share]),
            random.normal(0, 0.05, 2),
            random.uniform(0.08, 0.25) * np.array([random.uniform(0.5, 0.9), 1]),
            random.uniform(270, 360),
            random.normal(1, _GAIN_STD),
        )

    def aerosol(self, wavelength_nm: float, hour: float) -> list[Optics]:
        amounts = self.aod_500 * np.exp(self.drift_per_h * (hour - 12))
        return [
            mode_optics(mode, wavelength_nm, aod) for mode, aod in zip((self.fine, self.coarse), amounts, strict=True)
        ]


def _station(size_px: int) -> Station:
    """Off-centre and turned, as real cameras are."""
    camera = Camera(
        wavelengths_nm=(615, 541, 480),
        center_px=(round(0.508 * size_px, 1), round(0.489 * size_px, 1)),
        horizon_radius_px=round(0.47 * size_px, 1),
        north_deg=17.0,
        east="left",
        radiance_scale=[_WATTS_PER_COUNT],
    )
    return Station(latitude_deg=39.51, longitude_deg=-0.42, altitude_m=60, timezone="UTC", camera=camera)


def _schedule(station: Station, days: int, per_day: int, random: np.random.Generator) -> pd.DatetimeIndex:
    """Days spread over a year or more, and times spread over each day's high sun."""
    minutes = pd.to_timedelta(np.arange(5 * 60, 19 * 60, 2), unit="min")
    chosen = []
    for day in np.floor(np.arange(days) * max(365 / days, 1)):
        times = pd.Timestamp("2021-01-01", tz="UTC") + pd.Timedelta(days=day) + minutes
        high = times[station.sun(times).zenith_deg < _LOWEST_SUN_DEG]
        chosen += [high[random.choice(part)] for part in np.array_split(np.arange(len(high)), per_day)]
    return pd.DatetimeIndex(chosen)


class _Renderer:
    def __init__(self, station: Station, size_px: int) -> None:
        from pvlib.spectrum import get_reference_spectra

        self.station, self.lens = station, station.camera.lens
        self.y_px, self.x_px = np.indices((size_px, size_px))
        self.zenith_deg, self.azimuth_deg = self.lens.to_sky(self.x_px, self.y_px)
        azimuth = np.radians(self.azimuth_deg)
        self.open_sky = self.zenith_deg < 85 - 3 * np.sin(3 * azimuth) - 2 * np.sign(np.sin(17 * azimuth))
        self.in_crop = self.zenith_deg <= CROP_ZENITH_DEG
        spectrum = get_reference_spectra()["extraterrestrial"]
        self.irradiance = np.array([spectrum.loc[nm - 10 : nm + 10].mean() for nm in station.camera.wavelengths_nm])

    def _clear_sky(self, day: _Day, hour: float, sun_zenith_deg: float, from_sun_deg: Array) -> tuple[Array, Array]:
        """The radiance and the direct beam, per unit of irradiance above the atmosphere."""
        radiance, beam = np.zeros((*self.open_sky.shape, 3)), np.zeros(3)
        air_mass = 1 / np.cos(np.radians(sun_zenith_deg))
        for channel, nm in enumerate(self.station.camera.wavelengths_nm):
            layers = two_layers(day.aerosol(nm, hour), float(rayleigh_depth(nm, self.station.altitude_m)))
            albedo = float(np.interp(nm, (450, 650), day.ground_albedo))
            below_ozone = np.exp(-ozone_depth(nm, day.ozone_du) * air_mass)
            radiance[self.open_sky, channel] = below_ozone * sky_radiance(
                layers, albedo, sun_zenith_deg, self.zenith_deg[self.open_sky], from_sun_deg[self.open_sky]
            )
            beam[channel] = below_ozone * np.exp(-sum(layer.depth for layer in layers) * air_mass)
        return radiance, beam

    def _glare(self, scattering_deg: Array, sun_px: Array, random: np.random.Generator) -> Array:
        """Per unit of direct beam: the sun's bloom, a veil from the dome, and ghosts on the line through the centre."""
        glare = np.repeat(300 * np.exp(-((scattering_deg / 1.1) ** 2)) + 0.6 / (1 + scattering_deg**2), 3).reshape(
            *scattering_deg.shape, 3
        )
        px_per_deg = self.lens.horizon_radius_px / 90
        for along, radius_deg, colour in (
            (-1.25, 1.5, (0.03, 0.004, 0.012)),
            (0.55, 1.2, (0.012, 0.03, 0.015)),
        ):
            x, y = self.lens.center_px + along * (sun_px - self.lens.center_px)
            spot = np.exp(-((np.hypot(self.x_px - x, self.y_px - y) / (radius_deg * px_per_deg)) ** 4))
            glare += spot[..., None] * colour * random.uniform(0.5, 1.5)
        return glare

    def render(
        self, day: _Day, hour: float, sun: Array, cover: float, random: np.random.Generator
    ) -> tuple[Array, float, bool]:
        """The image in counts, its cloud fraction, and whether a photometer would see the sun."""
        sun_zenith_deg, sun_azimuth_deg, distance_au = sun
        from_sun_deg = self.azimuth_deg - sun_azimuth_deg
        scattering_deg = scattering_angle_deg(self.zenith_deg, from_sun_deg, sun_zenith_deg)
        radiance, beam = self._clear_sky(day, hour, sun_zenith_deg, from_sun_deg)
        cloud_fraction = before_sun = 0.0
        if cover:
            clouds = random_clouds(self.zenith_deg, self.azimuth_deg, cover, self.in_crop, random)
            radiance = paint_clouds(radiance, clouds, scattering_deg, beam**0.3, sun_zenith_deg)
            cloud_fraction = float((clouds.thickness[self.in_crop] > _VISIBLE_THICKNESS).mean())
            before_sun = float(clouds.thickness.flat[scattering_deg.argmin()])
        sun_px = np.array(self.lens.to_pixel(sun_zenith_deg, sun_azimuth_deg))
        glare = self._glare(scattering_deg, sun_px, random) * beam * np.exp(-before_sun)
        radiance = np.where(self.open_sky[..., None], radiance + glare, 0.002 * (self.zenith_deg < 92)[..., None])
        counts = (
            cv2.GaussianBlur(radiance, (3, 3), 0.4) * self.irradiance * day.gain / distance_au**2 / _WATTS_PER_COUNT
        )
        counts = random.normal(counts, np.sqrt(_READ_NOISE_COUNTS**2 + counts / _ELECTRONS_PER_COUNT))
        return np.rint(np.clip(counts, 0, 65535)).astype(np.uint16), cloud_fraction, before_sun == 0


def simulate_site(folder: Path, days: int, images_per_day: int, cloudy_share: float, size_px: int, seed: int) -> Path:
    """Return the new site file."""
    if days < 1 or not 1 <= images_per_day <= 100 or not 0 <= cloudy_share <= 1 or not 64 <= size_px <= 4000:
        raise InputError("Choose 1 or more days, 1 to 100 images a day, a cloudy share of 0 to 1, and 64 to 4000 px.")
    check_new_folder(folder)
    station, random = _station(size_px), np.random.default_rng(seed)
    weather = [_Day.random(random) for _ in range(days)]
    times = _schedule(station, days, images_per_day, random)
    suns, renderer = np.column_stack(station.sun(times)), _Renderer(station, size_px)

    with whole_folder(folder) as scratch:

        def photograph(index: int) -> dict[str, object]:
            random, time, day = (
                np.random.default_rng([seed, index, 1]),
                times[index],
                weather[index // images_per_day],
            )
            cover = 1.0 if random.uniform() < _OVERCAST_SHARE else random.uniform(0.05, 0.65)
            cover *= random.uniform() < cloudy_share
            hour = time.hour + time.minute / 60
            image, cloud_fraction, sun_seen = renderer.render(day, hour, suns[index], cover, random)
            name = time.strftime("images/%Y%m%d/sky_%Y%m%d_%H%M%S.tif")
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(scratch / name, image, photometric="rgb", compression="zlib", predictor=True)
            aod = {f"aod_{nm}": sum(mode.depth for mode in day.aerosol(nm, hour)) for nm in _PHOTOMETER_NM}
            return {"file": name, "time": time, **aod, "cloud_fraction": cloud_fraction, "sun_seen": sun_seen}

        truth = pd.DataFrame(in_parallel(photograph, range(len(times)), "Simulating skies"))
        fitted_nm = np.array([440, 500, 675, 870])
        truth["angstrom"] = angstrom_exponent(fitted_nm, truth[[f"aod_{nm}" for nm in fitted_nm]].to_numpy())
        write_table(truth, scratch / "truth.csv")
        # The photometer keeps its own clock, and records nothing while cloud hides the sun.
        measured = truth.assign(time=truth["time"] + pd.to_timedelta(random.integers(-50, 50, len(truth)), unit="s"))
        place = (station.latitude_deg, station.longitude_deg, station.altitude_m)
        write_aeronet(scratch / "site.lev20", "Simulated", place, measured[truth["sun_seen"]])
        settings = station.model_dump(mode="json", exclude_unset=True)
        settings |= {"images": "images/**/*.tif", "aeronet": "site.lev20", "simulated": True}
        settings["camera"]["radiance_scale"] = _WATTS_PER_COUNT
        write_settings(scratch / "site.yaml", f"A simulated site, seed {seed}.", settings)
    return folder / "site.yaml"
