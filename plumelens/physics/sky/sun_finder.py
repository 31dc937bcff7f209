"""Finding the sun in an image."""

import cv2
import numpy as np

from plumelens.arrays import Array

_WORKING_RADIUS_PX = 90  # about a degree per pixel
_SHADE_DEG, _EDGE_DEG = 21, 8
_BLUR_DEG = 2.5
_LEAST_PEAK_OVER_MEDIAN = 2.2
_PLATEAU_SHARE = 0.93
_GREATEST_PLATEAU_DEG = 20.0


def find_sun_px(
    brightness: Array, sky: Array, horizon_radius_px: float, *, strict: bool = False
) -> tuple[float, float] | None:
    """The x and y of the brightest patch within `sky`, if it is compact and outstanding.

    `strict` first fills in a shade ball or band, and rejects a patch at the edge, which may be the bright horizon.
    """
    scale = _WORKING_RADIUS_PX / horizon_radius_px
    small, sky = (
        cv2.resize(layer.astype(np.float32), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        for layer in (brightness * sky, sky)
    )
    if strict:
        small = cv2.morphologyEx(
            small, cv2.MORPH_CLOSE, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (_SHADE_DEG,) * 2)
        )
    smooth = cv2.GaussianBlur(small, (0, 0), _BLUR_DEG)
    if not (sky > 0.5).any() or smooth.max() <= _LEAST_PEAK_OVER_MEDIAN * max(np.median(smooth[sky > 0.5]), 0):
        return None
    # A saturated sun is a plateau, whose middle is a better guide than its highest point.
    patches = (smooth > _PLATEAU_SHARE * smooth.max()).astype(np.uint8)
    _, patch, statistics, centres = cv2.connectedComponentsWithStats(patches)
    brightest = patch.flat[smooth.argmax()]
    if statistics[brightest, cv2.CC_STAT_AREA] > np.pi * _GREATEST_PLATEAU_DEG**2:
        return None
    if (
        strict
        and cv2.distanceTransform((sky > 0.5).astype(np.uint8), cv2.DIST_L2, 3)[
            tuple(centres[brightest][::-1].astype(int))
        ]
        < _EDGE_DEG
    ):
        return None
    x, y = (centres[brightest] + 0.5) / scale - 0.5
    return x, y
