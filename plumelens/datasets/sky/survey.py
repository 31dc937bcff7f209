"""Working out a new camera's geometry, clock and obstructions from its own images."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from plumelens.arrays import Array
from plumelens.datasets.pixels import shrink
from plumelens.datasets.sky.radiometry import read_linear
from plumelens.datasets.sky.shots import Shot, shot_times, site_shots
from plumelens.datasets.sky.site import Site
from plumelens.datasets.zones import parse_zone
from plumelens.errors import InputError, UnreadableFileError
from plumelens.physics.sky.cloud_mask import DISPLAY_POWER
from plumelens.physics.sky.geometry import Fisheye, angles_of, scattering_angle_deg, unit_vectors, within_circle
from plumelens.physics.sky.horizon import find_sky_circle
from plumelens.physics.sky.lens_fit import LEAST_SIGHTINGS, Circle, LensFit, SunAt, fit_lens
from plumelens.physics.sky.obstructions import find_open_sky
from plumelens.physics.sky.sun_finder import centre_on_sun, find_sun_px
from plumelens.workers import in_parallel

log = logging.getLogger(__name__)

_MOST_SHOTS, _MOST_FOR_MASK = 160, 40
_WORKING_SIDE_PX = 480
_CENTRE_SHARE, _GUESSED_CENTRE_SHARE = 0.006, 0.15  # of the radius: how well a lit circle, or none, gives the axis
_LEAST_SHARE_ON_TRACK = 0.25


class _Picture(NamedTuple):
    shot: Shot
    size_px: tuple[int, int]
    counts: Array  # at the working size, the shortest wavelength last


@dataclass(frozen=True)
class Survey:
    """In the pixels of the images as stored."""

    fit: LensFit
    circle: Circle | None
    size_px: tuple[int, int]
    times: pd.DatetimeIndex  # this and the following two: per sighting; the clock is not corrected
    sightings_px: Array
    sun_deg: Array  # the zenith angles and the azimuths
    images: int
    usual: Array  # the median image, at the working size
    open_sky: Array  # at the working size


def _pictures(site: Site) -> list[_Picture]:
    shots = site_shots(site)
    timed, camera = sorted((shot for shot in shots if shot.time), key=lambda shot: str(shot.time)), site.settings.camera

    def read(index: int) -> _Picture | None:
        try:
            counts = read_linear(timed[index].files, camera).counts
        except UnreadableFileError as error:
            log.warning("%s", error)
            return None
        height, width = counts.shape[:2]
        scale = min(_WORKING_SIDE_PX / max(width, height), 1)
        small = shrink(counts, (round(width * scale), round(height * scale)))
        return _Picture(timed[index], (width, height), small[..., camera.longest_first])

    chosen = sorted(np.random.default_rng(0).permutation(len(timed))[:_MOST_SHOTS].tolist())
    pictures = [picture for picture in in_parallel(read, chosen, "Reading images") if picture]
    if not pictures:
        raise InputError(f"{site.path}, 'images': none of them can be read. Check the files.")
    size_px = Counter(picture.size_px for picture in pictures).most_common(1)[0][0]
    if others := sum(picture.size_px != size_px for picture in pictures):
        log.warning("%d images are not %d x %d like the rest, and are left out.", others, *size_px)
    pictures = [picture for picture in pictures if picture.size_px == size_px]
    levels = np.array([max(np.percentile(picture.counts, 85), 0) for picture in pictures])
    return [
        picture for picture, level in zip(pictures, levels, strict=True) if level >= 0.03 * levels.max()
    ]  # not night


def _sighting(counts: Array, circle: Circle) -> tuple[float, float]:
    brightness, sky = counts.sum(axis=2), within_circle(counts.shape, *circle[:2], 0.98 * circle.radius_px)
    rough = find_sun_px(brightness, sky, circle.radius_px, fill_shade=True)
    return centre_on_sun(counts.min(axis=2), *rough, circle.radius_px / 90) if rough else (np.nan, np.nan)


def _best_fit(pixels: Array, sun_at: SunAt, circle: Circle, shape: Fisheye, shifts_min: Array) -> LensFit | None:
    """The other common projection is taken if it is clearly better."""
    fit = fit_lens(pixels, sun_at, circle, shape, shifts_min)
    if fit and shape.projection == "equidistant":
        other = fit_lens(pixels, sun_at, circle, replace(shape, projection="equisolid"), shifts_min)
        if (
            other
            and len(other.terms) <= len(fit.terms)
            and np.median(other.misses_deg) < 0.5 * np.median(fit.misses_deg) - 0.02
        ):
            return other
    return fit


def survey_site(site: Site, shape: Fisheye) -> Survey:
    """`shape` gives the lens's projection, if that is known."""
    pictures = _pictures(site)
    stack = np.array([picture.counts for picture in pictures[:: 1 + len(pictures) // _MOST_FOR_MASK]])
    usual = np.maximum(np.median(stack / np.maximum(stack.mean(axis=(1, 2, 3), keepdims=True), 1e-30), axis=0), 0)
    (height, width), size_px = usual.shape[:2], pictures[0].size_px
    if lit := find_sky_circle(usual.max(axis=2) ** DISPLAY_POWER):
        circle = Circle(*lit[:3], max(_CENTRE_SHARE * lit[2], 2 * lit[3]))  # a ragged rim is a skyline
    else:
        radius_px = (max(height, width) + np.hypot(height, width)) / 4
        circle = Circle((width - 1) / 2, (height - 1) / 2, radius_px, _GUESSED_CENTRE_SHARE * radius_px)

    found_px = np.array(in_parallel(lambda picture: _sighting(picture.counts, circle), pictures, "Finding the sun")).T
    seen, scale = np.isfinite(found_px[0]), np.array([[size_px[0] / width], [size_px[1] / height]])
    all_times = shot_times([picture.shot for picture in pictures])
    times, sightings_px = all_times[seen], (found_px[:, seen] + 0.5) * scale - 0.5
    x_px, y_px = (np.array(circle[:2]) + 0.5) * scale[:, 0] - 0.5
    full_circle, fit = Circle(x_px, y_px, *np.array(circle[2:]) * scale[0]), None
    if len(times) >= LEAST_SIGHTINGS and times.max() > times.min():
        # A day's worth, centred between no error and local time mistaken for the stated zone.
        stated = times[0].tz_convert(parse_zone(site.settings.timezone)).utcoffset().total_seconds() / 60
        shifts_min = np.arange(-720, 720, 30) + 30 * round((stated - 4 * site.settings.longitude_deg) / 60)
        tracks = [site.settings.sun(times + pd.Timedelta(minutes=shift))[:2] for shift in shifts_min.tolist()]
        spline = CubicSpline(shifts_min, [unit_vectors(*track) for track in tracks])
        tried_min = np.zeros(1) if "clock_offset_s" in site.settings.model_fields_set else shifts_min
        fit = _best_fit(sightings_px, lambda clock_min: angles_of(spline(clock_min)), full_circle, shape, tried_min)
    if fit is None or fit.found.mean() < _LEAST_SHARE_ON_TRACK:
        raise InputError(
            f"{site.path}: something bright was found in {len(times)} of {len(pictures)} images, and too few of those "
            "lie on the sun's track. Give images from several sunny hours, and check the latitude and longitude."
        )

    y_px, x_px = np.indices((height, width)) + 0.5
    zenith_deg, azimuth_deg = fit.lens.to_sky(x_px * scale[0] - 0.5, y_px * scale[1] - 0.5)
    sun = site.settings.sun(all_times[:: 1 + len(pictures) // _MOST_FOR_MASK] + pd.Timedelta(minutes=fit.clock_min))
    from_sun_deg = [
        scattering_angle_deg(zenith_deg, azimuth_deg - turn, own) for own, turn in zip(*sun[:2], strict=True)
    ]
    open_sky = find_open_sky(stack, zenith_deg, np.array(from_sun_deg))
    sun_deg = np.array(angles_of(spline(fit.clock_min)))
    return Survey(
        fit, full_circle if lit else None, size_px, times, sightings_px, sun_deg, len(pictures), usual, open_sky
    )


def mask_image(survey: Survey) -> Array:
    """At the images' size: white for open sky."""
    return 255 * (cv2.resize(survey.open_sky.astype(np.float32), survey.size_px) > 0.5).astype(np.uint8)
