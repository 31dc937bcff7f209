"""A sequence of images as strips of transmittance about the arc. Too many spoilt ones are refused."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.images import read_pages
from plumelens.datasets.soot.settings import SootFile
from plumelens.errors import InputError, UnreadableFileError
from plumelens.physics.soot.arc import Arc, Strip, rebuild_sky
from plumelens.physics.soot.still_sky import StillSky, sensor_pattern, still_sky
from plumelens.workers import in_threads

log = logging.getLogger(__name__)

FLAME_TRANSMITTANCE = 1.15
_NOTICEABLE_DIMMING = 0.02
_FIRST_FRAMES = 32  # in which what stands still is found
_MOST_SPOILT_SHARE, _HOPELESS_FRAMES, _LONGEST_NUMBERED_GAP = 0.01, 25, 1000
_FAULTS = {
    "flame": "the flame, or something else brighter than the sky, crosses the arc. Raise 'arc.radius_px'",
    "overexposed": "the sky is overexposed on the arc, which hides the plume. Film with a shorter exposure",
    "opaque": "the plume is opaque on the arc, or the arc crosses the stack. Move it to where the sky shows through",
    "blocked": "something dark stands still on the arc: a mast, or a plume with no eddies to follow. Move the arc",
    "too_wide": "there is no smooth, clear sky at one end of the arc. Lengthen it, or avoid cloud and structures",
}


class Frame(NamedTuple):
    path: Path
    fault: str
    counts: Array | None = None  # about the arc, above the black level
    strip: Strip | None = None


class Sequence(NamedTuple):
    frames: Iterator[Frame]
    first_image: Array
    first_transmittance: Array
    usual_transmittance: Array | float  # whose texture is the sensor's, and not the plume's
    sky_misfit: float


def _missing_before(files: list[Path]) -> Array:
    """If the files are numbered one by one, a number that is skipped is a frame that was dropped."""
    steps = np.diff([float(([0, *re.findall(r"\d+", path.stem)])[-1]) for path in files])
    counted = len(steps) and np.median(steps) == 1 and steps.min() >= 1 and steps.max() <= _LONGEST_NUMBERED_GAP
    return np.append(0, steps - 1).astype(int) if counted else np.zeros(len(files), int)


def _images(files: list[Path], bayer: str | None) -> Iterator[tuple[Path, Array | None]]:
    """Single frames are decoded on every core, and stacks a page at a time."""

    def pages(path: Path) -> Iterator[Array | None]:
        try:
            yield from (page[..., page.shape[2] // 2] for page in read_pages(path, bayer=bayer))  # of colour, the green
        except UnreadableFileError as error:
            log.warning("%s", error)
            yield None

    def begin(path: Path) -> Iterator[Array | None]:
        rest = pages(path)
        return chain(list(islice(rest, 2)), rest)

    for path, missing, own in zip(files, _missing_before(files), in_threads(begin, files), strict=True):
        yield from ((path, page) for page in chain([None] * missing, own))


def _unroll(path: Path, image: Array | None, shape: tuple[int, ...], arc: Arc, black_level: float) -> Frame:
    if image is None or image.shape != shape or not np.isfinite(counts := arc.unroll(image)).all():
        return Frame(path, "unreadable")
    on_arc = counts[arc.half_width_px]
    # A sensor of any depth saturates just under a power of two.
    if image.dtype.kind == "u" and on_arc.max() >= 0.996 * 2 ** max(int(image.max()).bit_length(), 8):
        clipped_share = np.mean(on_arc >= image.max() - 0.5)
        if clipped_share > 0.02:
            return Frame(
                path, "overexposed" if clipped_share > 0.1 or np.median(on_arc) > 0.8 * image.max() else "flame"
            )
    if min(np.median(on_arc[:8]), np.median(on_arc[-8:])) <= black_level:
        return Frame(path, "too_wide")
    return Frame(path, "", counts - black_level)


def _examine(frame: Frame, arc: Arc, still: StillSky, least: float) -> Frame:
    if frame.counts is None:
        return frame
    counts = frame.counts / still.gain.astype(np.float32)
    strip = rebuild_sky(arc, counts)
    profile, on_arc = (cv2.blur(own, (5, 5))[arc.half_width_px] for own in (strip.transmittance, counts))
    faults = {
        "opaque": profile.min() < least,
        "flame": profile.max() > FLAME_TRANSMITTANCE or on_arc.max() > 1.5 * max(on_arc[:8].max(), on_arc[-8:].max()),
        "blocked": still.is_blocked,
        "too_wide": not strip.has_clear_ends,
    }
    return Frame(frame.path, next((name for name, found in faults.items() if found), ""), strip=strip)


def _unless_spoilt(frames: Iterator[Frame]) -> Iterator[Frame]:
    """A bird may spoil a frame or two. More than that would bias the mean, so it is refused."""
    faults, first, count = Counter[str](), dict[str, str](), 0

    def refusal() -> InputError:
        fault, times = faults.most_common(1)[0]
        return InputError(f"{first[fault]}: in {times} of {count} frames, {_FAULTS[fault]}.")

    for count, frame in enumerate(frames, 1):
        if frame.fault in _FAULTS:
            faults[frame.fault] += 1
            first.setdefault(frame.fault, f"{frame.path} (frame {count})")
        if faults.total() >= max(_HOPELESS_FRAMES, count / 5):
            raise refusal()
        yield frame
    if faults.total() > max(_MOST_SPOILT_SHARE * count, min(2, count / 10)):
        raise refusal()


def _with_first(frames: Iterator[Frame]) -> tuple[list[Frame], Iterator[Frame]]:
    """The sound ones among the first few, and all of them again."""
    first = list(islice(frames, _FIRST_FRAMES))
    return [frame for frame in first if not frame.fault], chain(iter(first), frames)


def read_sequence(files: list[Path], settings: SootFile, least_transmittance: float) -> Sequence:
    arc = settings.arc.arc
    path, image = next(
        ((path, image) for path, image in _images(files, settings.bayer) if image is not None), (files[0], None)
    )
    if image is None:
        raise InputError(f"{path}: none of the images can be read. Check the files under 'images'.")
    x, y = (own[arc.half_width_px] for own in arc.maps)
    if min(x.min(), y.min()) < 0 or x.max() > image.shape[1] - 1 or y.max() > image.shape[0] - 1:
        raise InputError(f"{path}: the arc leaves this {image.shape[1]} x {image.shape[0]} image. Correct 'arc'.")
    unrolled = in_threads(
        lambda own: _unroll(*own, image.shape, arc, settings.black_level), _images(files, settings.bayer)
    )
    first, unrolled = _with_first(unrolled)
    still = still_sky(arc, np.array([frame.counts for frame in first]))
    examined = in_threads(lambda frame: _examine(frame, arc, still, least_transmittance), unrolled)
    first, frames = _with_first(_unless_spoilt(examined))
    if still.darkest > _NOTICEABLE_DIMMING and not still.is_blocked:
        log.warning(
            "%s: a patch on the arc is %.0f %% dark but stands still, so it counts as sky.", path, 100 * still.darkest
        )
    strips = [frame.strip for frame in first if frame.strip]
    shown = strips[0].transmittance if strips else np.ones(arc.maps[0].shape)
    return Sequence(frames, image, shown, sensor_pattern(strips), still.misfit)
