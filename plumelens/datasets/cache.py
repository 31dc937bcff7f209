"""Footage decoded once and kept on disk as small frames."""

import json
import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.footage import Frame, read_frames
from plumelens.datasets.images import unreadable
from plumelens.datasets.paths import cache_key
from plumelens.output import whole_file

log = logging.getLogger(__name__)

_LAYOUT_VERSION = 1
_LEVELS = np.iinfo(np.uint16).max


def cache_folder() -> Path:
    if chosen := os.environ.get("PLUMELENS_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "plumelens"


def _record_type(size_px: int) -> np.dtype:
    """Each frame has its own step per level, so 16 bits suit dim, bright and float footage alike."""
    return np.dtype(
        [("aspect", "<f4"), ("full_scale", "<f4"), ("step", "<f4"), ("levels", "<u2", (size_px, size_px, 3))]
    )


def pack(frame: Frame) -> Array:
    """A frame as a record. Uncached footage passes through this too, so both give the same result."""
    step = max(float(frame.pixels.max()), 1e-30) / _LEVELS
    levels = np.rint(np.maximum(frame.pixels, 0) / step)
    return np.array((frame.aspect, frame.full_scale, step, levels), dtype=_record_type(len(levels)))


def unpack(records: Array) -> Array:
    """Records as (frames, size, size, 3) pixels."""
    return records["levels"] * records["step"][:, None, None, None]


def cached_frames(files: Sequence[Path], size_px: int) -> Array:
    """The footage's records, mapped from disk. It is decoded only if its files have changed."""
    try:
        key = cache_key(files, f"frames {_LAYOUT_VERSION} {size_px}")
    except OSError as error:
        raise unreadable(Path(error.filename), error.strerror) from error
    frames_path, notes_path = cache_folder() / f"{key}.frames", cache_folder() / f"{key}.json"
    record_type = _record_type(size_px)
    try:
        notes = json.loads(notes_path.read_text())
        intact = frames_path.stat().st_size == notes["frames"] * record_type.itemsize
    except (OSError, ValueError, KeyError):
        intact = False
    if not intact:
        notes = {"frames": 0, "skipped": []}
        with whole_file(frames_path) as scratch, scratch.open("wb") as stream:
            for frame in read_frames(files, size_px, skipped=notes["skipped"]):
                stream.write(pack(frame).tobytes())
                notes["frames"] += 1
        with whole_file(notes_path) as scratch:
            scratch.write_text(json.dumps(notes))
    for note in notes["skipped"]:
        log.warning("%s The other frames are used.", note)
    return np.memmap(frames_path, dtype=record_type, mode="r")
