"""The site file: where a sky camera stands and how it sees."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, PositiveFloat, field_validator

from plumelens.datasets.paths import IMAGE_SUFFIXES, find_media
from plumelens.datasets.settings import Settings, as_list, read_settings
from plumelens.datasets.sky.times import parse_zone
from plumelens.errors import InputError
from plumelens.physics.sky.geometry import Fisheye
from plumelens.physics.sky.sun import SunTrack, sun_track

Patterns = Annotated[list[str], BeforeValidator(as_list)]
Wavelength = Annotated[float, Field(ge=300, le=1100)]


class Camera(Settings):
    wavelengths_nm: tuple[Wavelength, Wavelength, Wavelength]
    center_px: tuple[float, float]
    horizon_radius_px: float = Field(ge=20)
    north_deg: float
    east: Literal["left", "right"]
    projection: Literal["equidistant", "equisolid"] = "equidistant"
    radiance_scale: Annotated[list[PositiveFloat], BeforeValidator(as_list)] | None = None

    @field_validator("radiance_scale")
    @classmethod
    def _one_or_three(cls, scale: list[float] | None) -> list[float] | None:
        if scale is not None and len(scale) not in (1, 3):
            raise ValueError("give one value, or one for each of the three channels")
        return scale

    @property
    def lens(self) -> Fisheye:
        return Fisheye(self.center_px, self.horizon_radius_px, self.north_deg, self.east, self.projection)


class Station(Settings):
    """The part of a site that a model keeps."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    altitude_m: float = Field(default=0, ge=-500, le=9000)
    timezone: str
    camera: Camera

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    def sun(self, times: pd.DatetimeIndex) -> SunTrack:
        return sun_track(times, self.latitude_deg, self.longitude_deg, self.altitude_m)

    def solar_days(self, times: pd.DatetimeIndex) -> list[str]:
        """Dates in mean solar time, so that no day's light is split at midnight UTC."""
        return list((times.tz_convert("UTC") + pd.Timedelta(hours=self.longitude_deg / 15)).strftime("%Y-%m-%d"))


class SiteFile(Station):
    images: Patterns = Field(default=[])
    aeronet: Patterns = Field(default=[])
    simulated: bool = False


@dataclass(frozen=True)
class Site:
    path: Path
    settings: SiteFile

    def image_files(self) -> list[Path]:
        if not self.settings.images:
            raise InputError(f"{self.path}: 'images' is missing. Add a folder or a pattern such as images/**/*.tif.")
        files = []
        for pattern in self.settings.images:
            if not (found := find_media(self.path.parent, pattern, IMAGE_SUFFIXES, deep=True)):
                raise InputError(f"{self.path}, 'images': nothing matches {self.path.parent / pattern}. Correct it.")
            files += found
        return list(dict.fromkeys(files))

    def aeronet_files(self) -> list[Path]:
        if not self.settings.aeronet:
            raise InputError(f"{self.path}: 'aeronet' is missing, and training needs its labels. Name the file.")
        return [self.path.parent / name.replace("\\", "/") for name in self.settings.aeronet]


def read_site(path: str | Path) -> Site:
    return Site(Path(path), read_settings(Path(path), SiteFile))
