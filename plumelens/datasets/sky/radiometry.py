"""Stored pixel values to linear counts: gamma, black level, exposure and brackets."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.images import read_pages
from plumelens.datasets.metadata import recorded_exposure_s
from plumelens.datasets.pixels import full_scale
from plumelens.datasets.sky.camera import Camera
from plumelens.errors import UnreadableFileError

log = logging.getLogger(__name__)

_SATURATED_SHARE = 0.96  # of the channel's highest value, wherever the sensor's limit lies
_DEFAULT_EXPOSURE_S = 1e-3
_LEVELS = np.arange(256, dtype=np.float32) / 255
_SRGB_TO_LINEAR = 255 * np.where(_LEVELS < 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4)


class LinearImage(NamedTuple):
    counts: Array  # (height, width, 3) float32
    saturated: Array  # (height, width)


def colour_pages(path: Path, camera: Camera | None = None) -> list[Array]:
    dataset, bayer = (camera.hdf5_dataset, camera.bayer) if camera else (None, None)
    pages = list(read_pages(path, dataset, bayer=bayer, as_stored=True))  # to a camera facing up, any way is upright
    largest = max(page.size for page in pages)
    pages = [page for page in pages if page.size == largest]  # the rest are previews
    if any(page.shape[2] != 3 for page in pages):
        raise UnreadableFileError(f"{path}: the image is grey. Use the colour one, or state 'camera.bayer'.")
    return pages


def linearise(image: Array, gamma: float | None = None, black_level: float = 0.0) -> LinearImage:
    """Without a `gamma`, 8-bit images are taken to be sRGB and deeper ones linear."""
    if image.dtype == np.uint8:
        counts = cv2.LUT(image, _SRGB_TO_LINEAR if gamma is None else 255 * _LEVELS**gamma)
    else:
        counts = image.astype(np.float32, order="C")
        if gamma is not None:
            counts = full_scale(image) * (np.maximum(counts, 0) / full_scale(image)) ** gamma
    finite = np.isfinite(counts) if image.dtype.kind == "f" else None
    if finite is not None:
        counts[~finite] = 0
    limits = _SATURATED_SHARE * counts.max(axis=0).max(axis=0)
    spoilt = cv2.inRange(counts, (-np.inf,) * 3, tuple(np.nextafter(limits, -np.inf).tolist())) == 0
    if finite is not None and not finite.all():
        spoilt |= ~finite.all(axis=2)
    if black_level:
        counts -= black_level
    return LinearImage(counts, spoilt)


def merge_bracket(images: Sequence[LinearImage], exposures: Sequence[float]) -> LinearImage:
    """Counts per unit exposure: all unsaturated counts over all their exposure, which is best for photon noise."""
    shortest = int(np.argmin(exposures))
    used = [~image.saturated | (index == shortest) for index, image in enumerate(images)]
    counts = sum(image.counts * use[..., None] for image, use in zip(images, used, strict=True))
    exposure = sum(np.float32(exposure) * use for exposure, use in zip(exposures, used, strict=True))
    return LinearImage(counts / np.atleast_3d(exposure), images[shortest].saturated)


def _bracket_exposures_s(files: Sequence[Path], pages: Sequence[Array], stated_s: list[float] | None) -> list[float]:
    exposures_s = stated_s or [time_s for time_s in map(recorded_exposure_s, files) if time_s]
    if len(exposures_s) != len(pages) or len({page.shape for page in pages}) > 1:
        raise UnreadableFileError(
            f"{files[0]}: its bracket has {len(pages)} images and {len(exposures_s)} known exposures, and needs as "
            "many of each, of one size. Check 'exposures_s' and 'within_s' under 'camera.brackets'."
        )
    return exposures_s


def read_linear(files: Sequence[Path], camera: Camera) -> LinearImage:
    """One shot. Exposures in the metadata count for brackets, 8-bit images, and cameras that give `exposure_s`."""
    pages = [page for path in files for page in colour_pages(path, camera)]
    if camera.size_px and (size_px := pages[0].shape[1::-1]) != camera.size_px:
        raise UnreadableFileError(
            f"{files[0]}: the image is {size_px[0]} x {size_px[1]}, but the camera's geometry is for "
            f"{camera.size_px[0]} x {camera.size_px[1]}. Give it at its original size."
        )
    images = [linearise(page, camera.gamma, camera.black_level) for page in pages]
    reference_s = camera.exposure_s or _DEFAULT_EXPOSURE_S
    if camera.brackets:
        exposures_s = _bracket_exposures_s(files, pages, camera.brackets.exposures_s)
        return merge_bracket(images, [time_s / reference_s for time_s in exposures_s])
    if len(pages) > 1:
        raise UnreadableFileError(
            f"{files[0]}: it holds {len(pages)} images. If they are a bracket, set 'camera.brackets'."
        )
    if (camera.exposure_s or pages[0].dtype == np.uint8) and (taken_s := recorded_exposure_s(files[0])):
        return merge_bracket(images, [taken_s / reference_s])
    if camera.exposure_s:
        log.warning("%s: an image here records no exposure, and is taken to have 'exposure_s'.", files[0].parent)
    return images[0]
