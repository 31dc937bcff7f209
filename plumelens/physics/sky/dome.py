"""The sky on a standard grid: equidistant, one degree a cell, with the sun straight above the centre.

Whatever the camera, the principal plane is the middle column, and a left-right flip mirrors the sky in it.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from plumelens.arrays import Array
from plumelens.physics.sky.geometry import Fisheye, scattering_angle_deg

CROP_ZENITH_DEG = 75  # lower down lie buildings and trees
GRID = Fisheye((CROP_ZENITH_DEG, CROP_ZENITH_DEG), 90, north_deg=0, east="right")
_ROWS, _COLUMNS = np.indices((2 * CROP_ZENITH_DEG + 1,) * 2)
ZENITH_DEG, AZIMUTH_FROM_SUN_DEG = GRID.to_sky(_COLUMNS, _ROWS)
IN_CROP = ZENITH_DEG <= CROP_ZENITH_DEG


@dataclass(frozen=True)
class Dome:
    radiance: Array  # (rows, columns, 3), from the longest wavelength to the shortest
    seen: Array  # inside the crop and the frame
    saturated: Array
    sun_zenith_deg: float

    @cached_property
    def scattering_deg(self) -> Array:
        return scattering_angle_deg(ZENITH_DEG, AZIMUTH_FROM_SUN_DEG, self.sun_zenith_deg)


def local_mean(values: Array, usable: Array, width_cells: float) -> Array:
    """A Gaussian mean over the usable cells only."""
    weights = usable.astype(np.float32)
    total = cv2.GaussianBlur(values.astype(np.float32) * weights, (0, 0), width_cells)
    return total / (cv2.GaussianBlur(weights, (0, 0), width_cells) + 1e-6)
