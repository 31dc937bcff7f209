"""An image file on the standard sky grid."""

from pathlib import Path

import cv2
import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.images import read_image
from plumelens.datasets.sky.site import Camera
from plumelens.errors import UnreadableFileError
from plumelens.physics.sky.dome import AZIMUTH_FROM_SUN_DEG, GRID, IN_CROP, ZENITH_DEG, Dome

_SATURATED_SHARE = 0.98  # of the channel's highest value, wherever the sensor's limit lies
_PX_PER_CELL = 1.5  # images finer than this are averaged down first, so that no pixel is skipped
_LEAST_SHARE_IN_FRAME = 0.6
_LEVELS = np.arange(256, dtype=np.float32) / 255
_SRGB_TO_LINEAR = 255 * np.where(_LEVELS < 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4)


def read_sky_image(path: Path) -> Array:
    image = read_image(path)
    if image.shape[2] != 3:
        raise UnreadableFileError(
            f"{path}: the image is grey, and three colour channels are needed. Use the colour one."
        )
    return image


def to_dome(path: Path, image: Array, camera: Camera, sun_zenith_deg: float, sun_azimuth_deg: float) -> Dome:
    """In radiance if the camera has a scale, else in linear counts. Eight-bit images are taken to be sRGB."""
    height, width = image.shape[:2]
    x, y = camera.lens.to_pixel(ZENITH_DEG, AZIMUTH_FROM_SUN_DEG + sun_azimuth_deg)
    seen = IN_CROP & (x >= 0) & (x <= width - 1) & (y >= 0) & (y <= height - 1)
    if seen.sum() < _LEAST_SHARE_IN_FRAME * IN_CROP.sum():
        raise UnreadableFileError(
            f"{path}: most of the sky circle lies outside this {width} x {height} image. "
            "Check 'center_px' and 'horizon_radius_px'."
        )
    counts = _SRGB_TO_LINEAR[image] if image.dtype == np.uint8 else image.astype(np.float32)
    finite = np.isfinite(counts)
    counts[~finite] = 0
    highest = counts.reshape(-1, 3).T.copy().max(axis=1)
    clipped = (counts >= _SATURATED_SHARE * highest) | ~finite
    layers = np.dstack([counts, clipped[..., 0] | clipped[..., 1] | clipped[..., 2]])

    shrink = camera.horizon_radius_px / GRID.horizon_radius_px / _PX_PER_CELL
    if shrink > 1.2:
        layers = cv2.resize(layers, (round(width / shrink), round(height / shrink)), interpolation=cv2.INTER_AREA)
        x, y = (x + 0.5) * layers.shape[1] / width - 0.5, (y + 0.5) * layers.shape[0] / height - 0.5
    cells = cv2.remap(layers, x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR)
    radiance = cells[..., :3] * np.float32(camera.radiance_scale or 1)
    longest_first = np.argsort(camera.wavelengths_nm)[::-1]
    return Dome(np.ascontiguousarray(radiance[..., longest_first]), seen, cells[..., 3] > 0.01, sun_zenith_deg)


def to_image(cells: Array, shape: tuple[int, ...], camera: Camera, sun_azimuth_deg: float) -> Array:
    """A map of the dome's cells, back on the camera's own pixels; zero outside the grid."""
    zenith_deg, azimuth_deg = camera.lens.to_sky(*np.indices(shape[:2])[::-1])
    x, y = GRID.to_pixel(zenith_deg, azimuth_deg - sun_azimuth_deg)
    return cv2.remap(cells, x.astype(np.float32), y.astype(np.float32), cv2.INTER_NEAREST)
