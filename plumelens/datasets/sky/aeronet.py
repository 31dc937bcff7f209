"""AERONET direct-sun AOD, Versions 2 and 3: as downloaded, zipped, or saved again by a spreadsheet."""

import csv
import logging
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.text import decode_text, read_text
from plumelens.errors import InputError, first_few
from plumelens.physics.sky.atmosphere import angstrom_exponent

log = logging.getLogger(__name__)

# Version 3, its total-depth and SDA files, and Version 2
_BAND = re.compile(r"aod_(\d+)nm(?:-aod)?|(\d+)nm_input_aod|aot_(\d+)")
_COLUMNS = {
    "date": re.compile(r"date_? ?\(dd[-:/]mm[-:/]yy(yy)?\)"),
    "time": re.compile(r"time_? ?\(hh:mm:ss\)"),
    "day_of_year": re.compile(r"day_of_year|julian_day"),
    "angstrom": re.compile(r"440-870_?angstrom(_exponent)?|alpha440-870"),
    "site": re.compile(r"(aeronet_)+site(_name)?"),
    "latitude_deg": re.compile(r"(site_)?latitude\(degrees\)"),
    "longitude_deg": re.compile(r"(site_)?longitude\(degrees\)"),
}
_IN_PREAMBLE = {
    "site": r"locations?=([^,;\t\"]+)",
    "latitude_deg": r"\blat=(-?[\d.]+)",
    "longitude_deg": r"\blong=(-?[\d.]+)",
}
_CLOUD_SCREENED_LEVEL = 1.5
_MISSING_BELOW = -90
_MAX_PREAMBLE_LINES = 20
_MAX_MEMBER_BYTES = 2**31
_DOWNLOAD = "Download 'Aerosol Optical Depth (AOD)', All Points."


class _NoDirectSunError(InputError):
    """In an archive, such a file is passed over."""


def _numbers(source: str, cells: pd.Series) -> Array:
    values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    wrong = ~np.isfinite(values) & ~cells.str.upper().isin(["", "N/A", "#N/A", "NAN"])
    if wrong.any():
        line = wrong.idxmax()
        raise InputError(f"{source}, line {line}: '{cells[line]}' under {cells.name} is not a number. {_DOWNLOAD}")
    return values.to_numpy(float)


def _measurements(source: str, cells: pd.Series) -> Array:
    values = _numbers(source, cells)
    if (absurd := values > 50).any():
        line = cells.index[absurd.argmax()]
        raise InputError(
            f"{source}, line {line}: {cells.name} is {cells[line]}; its decimal point is lost. {_DOWNLOAD}"
        )
    return np.where(values > _MISSING_BELOW, values, np.nan)


def _wanted_columns(names: Sequence[str]) -> dict[str, int]:
    wanted: dict[str, int] = {}
    for index, name in enumerate(names):
        if band := _BAND.fullmatch(name):
            wanted.setdefault(f"aod_{band[band.lastindex or 1]}", index)
        for key in (key for key, pattern in _COLUMNS.items() if pattern.fullmatch(name)):
            wanted.setdefault(key, index)
    return wanted


def _read_cells(source: str, text: str) -> tuple[list[str], pd.DataFrame]:
    """The lines above the column row, and the wanted columns as text, indexed by line."""
    lines = text.split("\n")
    header = next(
        (i for i, line in enumerate(lines[:_MAX_PREAMBLE_LINES]) if _COLUMNS["date"].search(line.lower())), None
    )
    if header is None:
        raise _NoDirectSunError(
            f"{source}: this is not an AERONET file, as it has no Date(dd:mm:yyyy) column. {_DOWNLOAD}"
        )
    delimiter = max(",;\t", key=lines[header].count)
    reader = csv.reader([lines[header].rstrip(f" {delimiter}"), *lines[header + 1 :]], delimiter=delimiter)
    rows = {}
    try:
        names = [name.strip().lower() for name in next(reader)]
        wanted = _wanted_columns(names)
        if not any(key.startswith("aod_") for key in wanted) or not {"date", "time"} <= wanted.keys():
            raise _NoDirectSunError(f"{source}, line {header + 1}: this file has no direct-sun AOD. {_DOWNLOAD}")
        for row in reader:
            if not "".join(row).strip() or row[0].startswith("<"):  # the web service closes with HTML
                continue
            if len(row) < len(names):
                raise csv.Error("the row is cut short")
            rows[header + reader.line_num] = [row[index].strip() for index in wanted.values()]
    except csv.Error as error:
        raise InputError(f"{source}, line {header + reader.line_num}: {error}. Download the file again.") from error
    if not rows:
        raise InputError(f"{source}: there are no measurements below the column names. Download a period with data.")
    return lines[:header], pd.DataFrame(rows.values(), index=list(rows), columns=list(wanted))


def _times(source: str, cells: pd.DataFrame) -> pd.Series:
    """A spreadsheet may rewrite dates in any order, so the file's day of the year decides between readings."""
    date = cells["date"].str.replace(r"[ T]00:00(:00)?$", "", regex=True).str.replace(r"[-/.]", ":", regex=True)
    clock = pd.Series(pd.NaT, index=cells.index, dtype="datetime64[s]")
    for layout in ("%H:%M:%S", "%I:%M:%S %p", "%H:%M"):
        clock = clock.fillna(pd.to_datetime(cells["time"], format=layout, errors="coerce"))
    checkable = "day_of_year" in cells
    day_of_year = np.floor(_numbers(source, cells["day_of_year"])) if checkable else None
    days = pd.Series(pd.NaT, index=cells.index, dtype="datetime64[s]")
    for layout in ("%d:%m:%Y", "%Y:%m:%d", "%d:%m:%y", *(("%m:%d:%Y", "%m:%d:%y") if checkable else ())):
        reading = pd.to_datetime(date, format=layout, errors="coerce")
        days = days.fillna(reading.where(reading.dt.day_of_year == day_of_year) if checkable else reading)
    times = days + (clock - clock.dt.normalize())
    if times.isna().any():
        line = times.isna().idxmax()
        raise InputError(
            f"{source}, line {line}: '{cells['date'][line]} {cells['time'][line]}' is not a date and time on that "
            "row's day of the year. A spreadsheet may have altered it; use the file as downloaded."
        )
    return times.dt.tz_localize("UTC")


def _parse(source: str, text: str, as_labels: bool) -> pd.DataFrame:
    preamble, cells = _read_cells(source, text)
    for key, pattern in _IN_PREAMBLE.items():
        if key not in cells:
            match = re.search(pattern, "\n".join(preamble), re.IGNORECASE)
            cells[key] = match[1] if match else ""
    table = pd.DataFrame({"time": _times(source, cells), "site": cells["site"]})
    # With the lines above the columns gone, averages still give themselves away by all being stamped noon.
    averaged = re.search("(daily|monthly) average", " ".join(preamble), re.IGNORECASE) or (
        len(table) > 1 and (table["time"].dt.strftime("%X") == "12:00:00").all()
    )
    if as_labels and averaged:
        raise _NoDirectSunError(f"{source}: these are daily averages, which cannot label single images. {_DOWNLOAD}")
    level = re.search(r"Level (\d)[.,](\d)", " ".join(preamble))
    table["level"] = float(f"{level[1]}.{level[2]}") if level else _CLOUD_SCREENED_LEVEL
    if len(preamble) > 1 and not table["site"].any():
        table["site"] = preamble[1].strip(' ,;\t"')
    for key in ("latitude_deg", "longitude_deg"):
        degrees = _numbers(source, cells[key])
        table[key] = np.where(np.abs(degrees) <= 360, degrees, np.nan)
    bands = {int(key[4:]): _measurements(source, cells[key]) for key in cells if key.startswith("aod_")}
    table = table.assign(**{f"aod_{nm}": aod for nm, aod in bands.items()})
    wavelengths_nm = np.array(list(bands))
    visible = np.where((wavelengths_nm >= 440) & (wavelengths_nm <= 870), np.column_stack(list(bands.values())), np.nan)
    stated = _measurements(source, cells["angstrom"]) if "angstrom" in cells else np.nan
    return table.assign(angstrom=np.where(np.isnan(stated), angstrom_exponent(wavelengths_nm, visible), stated))


def _parse_archive(path: Path, as_labels: bool) -> list[pd.DataFrame]:
    tables, refusals = [], []
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                source = f"{path} ({member.filename})"
                if member.is_dir() or Path(member.filename).name.startswith("."):
                    continue
                if member.file_size > _MAX_MEMBER_BYTES:
                    raise InputError(f"{source}: this is over 2 GB. Download shorter periods.")
                content = archive.read(member)
                try:
                    if not re.search(
                        rb"(?i)date_? ?\(dd", content[:65536].replace(b"\0", b"")
                    ):  # a read-me or a picture
                        raise _NoDirectSunError(f"{source}: this is not an AERONET file. {_DOWNLOAD}")
                    tables.append(_parse(source, decode_text(content, source), as_labels))
                except _NoDirectSunError as refusal:
                    refusals.append(str(refusal))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path}: the archive cannot be opened ({error}). Download it again.") from error
    if not tables:
        raise InputError(refusals[0] if refusals else f"{path}: the archive is empty. {_DOWNLOAD}")
    for message in refusals:
        log.warning("Passed over %s", message.removesuffix(_DOWNLOAD))
    return tables


def read_aeronet(files: Sequence[Path], *, as_labels: bool = False) -> pd.DataFrame:
    """`time`, `site`, `aod_<nm>` for each measured band, `angstrom` and the position, by site and time.

    Where files repeat a site and time, the highest quality level is kept.
    """
    tables = []
    for path in files:
        is_archive = path.is_file() and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path))
        tables += _parse_archive(path, as_labels) if is_archive else [_parse(str(path), read_text(path), as_labels)]
    if not tables:
        raise InputError("No AERONET file is given. Name one.")
    table = pd.concat(tables, ignore_index=True)
    best = table["level"] == table.groupby(["site", "time"])["level"].transform("max")
    table = table[best].groupby(["site", "time"], as_index=False).first()
    if as_labels and (unscreened := (table["level"] < _CLOUD_SCREENED_LEVEL).sum()):
        log.warning(
            "%s: %d AERONET values are Level 1.0, not screened for cloud. Prefer Level 1.5 or 2.0.",
            first_few(files),
            unscreened,
        )
    bands = sorted(table.filter(regex="^aod_").dropna(axis=1, how="all"), key=lambda name: int(name[4:]))
    columns = ["time", "site", *bands, "angstrom", "latitude_deg", "longitude_deg"]
    return table.sort_values(["site", "time"], ignore_index=True)[columns]
