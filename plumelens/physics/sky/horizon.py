"""Finding the sky in an image whose geometry is unknown."""

import cv2
import numpy as np
from scipy.optimize import least_squares

from plumelens.arrays import Array

_LIT_SHARE = 0.09  # of the way from the corners' lightness to the middle's
_DARKEST_SKY_IN_CORNERS = 0.45  # of the middle's lightness
_LEAST_RIM_POINTS = 30


def find_sky_circle(lightness: Array) -> tuple[float, float, float, float] | None:
    """The x, y and radius of a fisheye's lit disc, and its rim's typical miss; None if there is no such disc.

    `lightness` is on a display scale, so that dim sky still stands clear of the black surround.
    """
    height, width = lightness.shape
    middle = np.median(lightness[height // 4 : 3 * height // 4, width // 4 : 3 * width // 4])
    ends = [np.r_[: side // 12, side - side // 12 : side] for side in (height, width)]
    corners = np.median(lightness[np.ix_(*ends)])
    if corners >= _DARKEST_SKY_IN_CORNERS * middle:
        return None
    lit = (lightness > corners + _LIT_SHARE * (middle - corners)).astype(np.uint8)
    lit = cv2.morphologyEx(lit, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))  # removes printed text
    outlines, _ = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    if not outlines:
        return None
    x, y = max(outlines, key=cv2.contourArea)[:, 0].T
    on_rim = (x > 0) & (x < width - 1) & (y > 0) & (y < height - 1)
    if on_rim.sum() < _LEAST_RIM_POINTS:
        return None

    def misses(circle: Array) -> Array:
        return np.hypot(x[on_rim] - circle[0], y[on_rim] - circle[1]) - circle[2]

    start = [x.mean(), y.mean(), max(np.ptp(x), np.ptp(y)) / 2]
    centre_x, centre_y, radius = circle = least_squares(misses, start, loss="cauchy", f_scale=0.01 * width).x
    miss = float(np.median(np.abs(misses(circle))))
    return (centre_x, centre_y, radius, miss) if 0.2 * min(height, width) < radius < max(height, width) else None
