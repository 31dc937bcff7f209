"""Writes a campaign of simulated footage. The gas readings and labels play no part in the pictures."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import tifffile

from plumelens.arrays import Array
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.conditions import checked_numbers, diameter_m, is_on, wind_m_per_s
from plumelens.datasets.images import write_png
from plumelens.datasets.yaml_files import write_settings
from plumelens.errors import InputError
from plumelens.output import check_new_folder, whole_folder
from plumelens.physics.combustion.correlations import exit_speed_m_per_s
from plumelens.physics.combustion.flame import Burner, Flame
from plumelens.physics.combustion.fuel import Fuel
from plumelens.workers import in_parallel


class _Camera(NamedTuple):
    pattern: str
    size_px: tuple[int, int]  # width, height
    frames_per_s: float
    bits: int
    grey: bool
    azimuth_deg: float  # 0 looks across the wind
    elevation_deg: float
    view_width_m: float
    aim_m: tuple[float, float, float]


# Unlike in format, size, rate and depth, as the cameras of a real rig are.
_CAMERAS = {
    "C1": _Camera("frames/{id}/C1/*.png", (128, 96), 20, 8, False, 0, 0, 4.6, (1.5, 0, 0.9)),
    "C2": _Camera("video/{id}_C2.mp4", (160, 120), 25, 8, False, 160, 5, 2.2, (0.55, 0, 0.25)),
    "C3": _Camera("stacks/{id}_C3.tif", (112, 72), 20, 16, True, 10, 55, 3.6, (1.2, 0, 0.3)),
    "C4": _Camera("frames/{id}/C4/*.tif", (96, 96), 15, 16, False, -35, -25, 3.0, (0.8, 0, 0.6)),
    "C5": _Camera("frames/{id}/C5/*.png", (96, 128), 30, 8, False, 65, 15, 2.6, (0.8, 0, 0.9)),
}
_CONDITIONS_JITTER = 0.02  # meters do not report exactly what the flame got
_EXPOSURE_LOG_STD = 0.25
_SHAKE_PX = 0.4
_PARCEL_SIZE_M = 0.04


def _burners(campaign: Campaign, random: np.random.Generator) -> list[Burner]:
    wind = wind_m_per_s(campaign)
    if wind is None:
        raise InputError(
            f"{campaign.path}: flames are drawn from the wind speed. Add a wind_m_per_s column, "
            "or an air_t_per_h column and 'wind_area_m2'."
        )
    fuel = campaign.fuel or Fuel({"CH4": 1.0})
    diameter, gas_g_per_s = diameter_m(campaign), checked_numbers(campaign, "gas_g_per_s", positive=True)
    for row in np.flatnonzero(np.isnan(wind + diameter + gas_g_per_s)):
        raise InputError(f"{campaign.place(row)}: the wind, gas flow or diameter is empty. Fill it in.")
    wind, gas_g_per_s = np.array([wind, gas_g_per_s]) * random.lognormal(0, _CONDITIONS_JITTER, (2, len(wind)))
    heat_kw, exit_speed = gas_g_per_s * fuel.lhv_mj_per_kg, exit_speed_m_per_s(fuel, gas_g_per_s, diameter)
    columns = (diameter, heat_kw, exit_speed, wind, is_on(campaign, "pilot"), is_on(campaign, "windshield"))
    return [Burner(*row) for row in zip(*columns, strict=True)]


def _film(flame: Flame, camera: _Camera, frames: int, random: np.random.Generator) -> Iterator[Array]:
    width, height = camera.size_px
    azimuth, elevation = np.radians([camera.azimuth_deg, camera.elevation_deg])
    right = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    up = np.array([-np.sin(elevation) * np.sin(azimuth), np.sin(elevation) * np.cos(azimuth), np.cos(elevation)])
    px_per_m = width / camera.view_width_m
    centre_px = np.array([width, height]) / 2 + random.normal(0, _SHAKE_PX, 2)
    gain = 0.22 * random.lognormal(0, _EXPOSURE_LOG_STD) * random.lognormal(0, 0.02, 3) * px_per_m**2
    dark_level, read_noise = random.uniform(0.01, 0.03), random.uniform(0.002, 0.008)
    for index in range(frames):
        position_m, light = flame.parcels(index / camera.frames_per_s)
        x, y = np.floor((position_m - camera.aim_m) @ np.array([right, -up]).T * px_per_m + centre_px).astype(int).T
        seen = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        splat = np.dstack([np.bincount((y * width + x)[seen], rgb[seen], width * height) for rgb in light.T])
        image = (splat * gain).reshape(height, width, 3).astype(np.float32)
        image = cv2.GaussianBlur(image, (0, 0), _PARCEL_SIZE_M * px_per_m)
        image = image.mean(axis=2) if camera.grey else image
        image = dark_level + image + np.sqrt(read_noise**2 + 4e-4 * image) * random.standard_normal(image.shape, "f")
        yield np.rint(np.clip(image, 0, 1) * (2**camera.bits - 1)).astype(f"uint{camera.bits}")


def _write_footage(path: Path, camera: _Camera, images: Iterator[Array]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".mp4":
        video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), camera.frames_per_s, camera.size_px)
        if not video.isOpened():
            raise OSError(f"{path}: OpenCV cannot write MPEG-4 video here")
        for image in images:
            video.write(image[..., ::-1].copy())
        video.release()
    elif path.stem != "*":
        with tifffile.TiffWriter(path) as stack:
            for image in images:
                stack.write(image, contiguous=True)
    else:
        write = write_png if path.suffix == ".png" else tifffile.imwrite
        for index, image in enumerate(images):
            write(path.with_stem(f"frame{index}"), image)


def simulate_campaign(source: Campaign, folder: Path, cameras: int, frames: int, seed: int) -> Path:
    """Film each of the source's points, and return the new campaign file."""
    if not 1 <= cameras <= len(_CAMERAS) or frames < 1:
        raise InputError(f"Choose 1 to {len(_CAMERAS)} cameras and at least one frame.")
    for row, point in enumerate(source.ids):
        if point.startswith(".") or set(point) & set('/\\:*?"<>|'):
            raise InputError(f"{source.place(row)}: this id cannot serve as a file name. Use letters and digits.")
    check_new_folder(folder)
    rig = dict(list(_CAMERAS.items())[:cameras])
    burners = _burners(source, np.random.default_rng(seed))
    with whole_folder(folder) as scratch:

        def film_point(row: int) -> None:
            random = np.random.default_rng([seed, row, 1])
            flame = Flame(burners[row], random)
            for camera in rig.values():
                path = scratch / camera.pattern.format(id=source.ids[row])
                _write_footage(path, camera, _film(flame, camera, frames, random))

        in_parallel(film_point, range(len(burners)), "Simulating flames")
        shutil.copyfile(source.points.path, scratch / "points.csv")
        settings = source.settings.model_dump(exclude_unset=True) | {
            "points": "points.csv",
            "cameras": {name: camera.pattern for name, camera in rig.items()},
            "frames_per_s": {name: camera.frames_per_s for name, camera in rig.items()},
            "simulated": True,
        }
        write_settings(scratch / "campaign.yaml", f"Simulated footage, seed {seed}.", settings)
    return folder / "campaign.yaml"
