"""Decoding still images and TIFF stacks, as (height, width, 1 or 3) arrays in RGB order."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# FFmpeg would print its own complaints beside ours. It reads this once, on first use.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")

import cv2
import imagecodecs
import numpy as np
import tifffile

from plumelens.arrays import Array
from plumelens.datasets.hdr_files import read_exr, read_hdf5
from plumelens.datasets.paths import HDF5_SUFFIXES, TIFF_SUFFIXES
from plumelens.errors import InputError, UnreadableFileError

cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)

_DEFLATE = (tifffile.COMPRESSION.ADOBE_DEFLATE, tifffile.COMPRESSION.DEFLATE)


def unreadable(path: Path, reason: object) -> UnreadableFileError:
    return UnreadableFileError(f"{path}: cannot be read ({reason}). Replace the file or remove it.")


def full_scale(image: Array) -> float:
    """The largest value that the pixel type holds, and 1 for floats."""
    return float(np.iinfo(image.dtype).max) if image.dtype.kind in "iu" else 1.0


def _without_alpha(image: Array) -> Array:
    image = np.atleast_3d(image)
    return image[..., :3] if image.shape[2] >= 3 else image[..., :1]


def _inflate_strips(page: tifffile.TiffPage, content: bytes) -> Array:
    """tifffile is slow on thin strips, and libtiff lets a damaged stream pass."""
    image = np.empty(page.shape, page.dtype)
    rows = range(0, len(image), page.rowsperstrip)
    for row, start, size in zip(rows, page.dataoffsets, page.databytecounts, strict=True):
        strip = image[row : row + page.rowsperstrip].reshape(-1).view(np.uint8)
        if len(imagecodecs.deflate_decode(content[start : start + size], out=strip.data)) != len(strip):
            raise ValueError
    return imagecodecs.delta_decode(image, axis=1, out=image) if page.predictor == 2 else image


def _decode(page: tifffile.TiffPage) -> Array:
    """The quickest way for a plain, compressed frame. tifffile takes all that is unusual or damaged."""
    file, kinds = page.parent.filehandle, tifffile.PHOTOMETRIC
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if (
        page.compression in (*_DEFLATE, tifffile.COMPRESSION.LZW)
        and page.photometric in (kinds.RGB, kinds.MINISBLACK)
        and page.axes in ("YX", "YXS")
        and page.bitspersample in (8, 16)
        and page.predictor in (1, 2)
        and (page.index, page.is_tiled, page.parent.byteorder, len(page.parent.pages)) == (0, False, "<", 1)
        and max(ends, default=np.inf) <= file.size
    ):
        file.seek(0)
        with suppress(RuntimeError, ValueError, IndexError):
            content = file.read()
            image = _inflate_strips(page, content) if page.compression in _DEFLATE else imagecodecs.tiff_decode(content)
            if (image.shape, image.dtype) == (page.shape, page.dtype):
                return image
    return page.asarray()


def _tiff_page(page: tifffile.TiffPage) -> Array:
    image = _decode(page)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return page.colormap.T[image]
    if page.photometric == tifffile.PHOTOMETRIC.CFA:
        raise ValueError("it is a raw Bayer mosaic; demosaic it first")
    if page.photometric in (tifffile.PHOTOMETRIC.SEPARATED, tifffile.PHOTOMETRIC.CIELAB):
        raise ValueError("its colours are neither grey nor RGB")
    if "S" in page.axes:
        image = np.moveaxis(image, page.axes.index("S"), -1)
    if image.dtype == bool:
        image = image.astype(np.uint8)
    if image.dtype.kind == "u" and isinstance(page.bitspersample, int) and page.bitspersample < 8 * image.itemsize:
        image = np.rint(image * (full_scale(image) / (2**page.bitspersample - 1))).astype(image.dtype)
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        image = (full_scale(image) - image).astype(image.dtype)
    return _without_alpha(image)


def _tiff_pages(path: Path) -> Iterator[Array]:
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("it holds no image")
        # As ImageJ saves stacks above 4 GB.
        if len(tiff.pages) == 1 and tiff.pages.first.is_contiguous and tiff.series[0].is_truncated:
            for image in tifffile.memmap(path, mode="r").reshape(-1, *tiff.pages.first.shape):
                yield _without_alpha(image.astype(image.dtype.newbyteorder("=")))
            return
        for page in tiff.pages:
            if not (page.index and page.is_reduced):  # a thumbnail is not a frame
                yield _tiff_page(page)
        # tifffile only logs a broken chain of pages, so a stack cut short would pass as whole.
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        link = tiff.filehandle.read(tiff.tiff.offsetsize)
        if any(link) or len(link) < tiff.tiff.offsetsize:
            raise ValueError("the stack is cut short")


def _opencv_image(path: Path, as_stored: bool) -> Array:
    # imread cannot open non-Latin paths on Windows, and pads a truncated JPEG with grey.
    encoded = np.fromfile(path, np.uint8)
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | (cv2.IMREAD_IGNORE_ORIENTATION if as_stored else 0)
    image = cv2.imdecode(encoded, flags) if encoded.size else None
    if image is None:
        raise ValueError("it is damaged or not an image")
    return _without_alpha(image)[..., ::-1]


def read_pages(path: Path, hdf5_dataset: str | None = None, *, as_stored: bool = False) -> Iterator[Array]:
    """Each image in the file, one at a time. `as_stored` ignores a tag that would turn it."""
    suffix = path.suffix.lower()
    try:
        if suffix in TIFF_SUFFIXES:
            yield from _tiff_pages(path)
        elif suffix in HDF5_SUFFIXES:
            yield from read_hdf5(path, hdf5_dataset)
        else:
            yield read_exr(path) if suffix == ".exr" else _opencv_image(path, as_stored)
    except InputError:
        raise
    except Exception as error:  # each codec has its own kind of error
        raise unreadable(path, error) from error


def read_image(path: Path) -> Array:
    """The file's first image."""
    return next(read_pages(path))


def shrink(image: Array, size_px: tuple[int, int]) -> Array:
    """The mean over the area of each new pixel, as float32. `size_px` is the width and height."""
    # OpenCV is many times quicker at exact halving, so that goes first, while it costs little sharpness.
    while all(side % 2 == 0 and side >= 6 * new for side, new in zip(image.shape[1::-1], size_px, strict=True)):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image.astype(np.float32, copy=False), size_px, interpolation=cv2.INTER_AREA)


def write_png(path: Path, image: Array) -> None:
    """Write a grey or RGB image."""
    path.write_bytes(cv2.imencode(".png", np.atleast_3d(image)[..., ::-1])[1].tobytes())
