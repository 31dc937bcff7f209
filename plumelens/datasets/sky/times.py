"""When an image was taken."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd
import tifffile
from PIL import ExifTags, Image

from plumelens.datasets.paths import TIFF_SUFFIXES
from plumelens.errors import UnreadableFileError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?(\d\d))?", re.IGNORECASE)
_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)[-_.T ]{0,2}(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?(?!\d)"
)


def parse_zone(name: str) -> tzinfo:
    """A named zone, or a fixed offset such as UTC+1, which is one hour east."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    try:
        if match := _OFFSET.fullmatch(name):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
            return timezone(offset if match[1] == "+" else -offset)
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise ValueError(f"'{name}' is not a time zone. Write UTC, UTC+1 or a name such as Europe/Madrid") from error


def _stamp(text: str) -> datetime | None:
    for match in _STAMP.finditer(text):
        try:
            return datetime(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]
        except ValueError:
            continue
    return None


def _metadata_stamp(path: Path) -> str:
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            with tifffile.TiffFile(path) as tiff:
                tags = tiff.pages.first.tags
                return str(tags.valueof("ExifTag", {}).get("DateTimeOriginal") or tags.valueof("DateTime", ""))
        with Image.open(path) as image:
            exif = image.getexif()
            taken = exif.get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.DateTimeOriginal)
            return str(taken or exif.get(ExifTags.Base.DateTime, ""))
    except Exception:  # damaged metadata fails in many ways, and the caller reports the missing time
        return ""


def image_time(path: Path, zone: tzinfo) -> datetime:
    """In UTC, from the file's name or else its metadata, both read in `zone`."""
    local = _stamp(path.stem) or _stamp(_metadata_stamp(path))
    if local is None:
        raise UnreadableFileError(f"{path}: no time in its name or metadata. Name it like sky_20210314_101500.tif.")
    if zone.utcoffset(local) != zone.utcoffset(local.replace(fold=1)):
        raise UnreadableFileError(
            f"{path}: the clocks changed at {local} in {zone}, so that time is not unique. "
            "If the camera keeps a fixed offset, give that as 'timezone'."
        )
    return local.replace(tzinfo=zone).astimezone(UTC)


def image_times(files: Sequence[Path], zone_name: str) -> tuple[pd.DatetimeIndex, list[str]]:
    """Each file's time, NaT where it has none, and a message for each of those."""
    zone, times, problems = parse_zone(zone_name), [], []
    for path in files:
        try:
            times.append(image_time(path, zone))
        except UnreadableFileError as error:
            times.append(pd.NaT)
            problems.append(str(error))
    return pd.to_datetime(times, utc=True), problems
