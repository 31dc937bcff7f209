"""The time and exposure that an image file records."""

from datetime import timedelta, timezone
from pathlib import Path
from typing import Any

import tifffile
from PIL import ExifTags, Image

from plumelens.datasets.paths import HDF5_SUFFIXES, TIFF_SUFFIXES
from plumelens.errors import import_extra


def _tags(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        with tifffile.TiffFile(path) as tiff:
            tags = tiff.pages.first.tags
            return {name: tags.valueof(name) for name in ("DateTime", "ExposureTime")} | tags.valueof("ExifTag", {})
    if suffix in HDF5_SUFFIXES:
        with import_extra("h5py", "hdr", path).File(path, "r") as file:
            times = [file.attrs[name] for name in file.attrs if name.lower() in ("time", "timestamp", "datetime")]
            return {"DateTime": times[0].decode() if isinstance(times[0], bytes) else times[0]} if times else {}
    if suffix == ".exr":
        with import_extra("OpenEXR", "hdr", path).File(str(path), header_only=True) as file:
            header = file.header()
            time = header.get("capDate")
            if time and "utcOffset" in header:  # seconds to add to reach UTC
                time = f"{time}{timezone(timedelta(seconds=-round(header['utcOffset'])))}"
            return {"DateTime": time, "ExposureTime": header.get("expTime")}
    with Image.open(path) as image:
        exif = image.getexif()
        return {ExifTags.TAGS.get(tag, ""): value for tag, value in {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}.items()}


def _readable_tags(path: Path) -> dict[str, Any]:
    try:
        return _tags(path)
    except Exception:  # damaged metadata fails in many ways, and callers report what they find missing
        return {}


def recorded_time(path: Path) -> str:
    """As written, with the offset from UTC if the file gives one; empty if there is none."""
    tags = _readable_tags(path)
    if tags.get("DateTimeOriginal"):
        return f"{tags['DateTimeOriginal']}{tags.get('OffsetTimeOriginal', '')}"
    return str(tags.get("DateTime") or "")


def recorded_exposure_s(path: Path) -> float | None:
    """The exposure time that would have given the same picture at ISO 100."""
    tags = _readable_tags(path)
    time_s, iso = tags.get("ExposureTime"), tags.get("ISOSpeedRatings") or 100
    try:
        time_s = time_s[0] / time_s[1] if isinstance(time_s, tuple) else float(time_s or 0)
        exposure_s = time_s * float(iso[0] if isinstance(iso, tuple) else iso) / 100
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return exposure_s if exposure_s > 0 else None
