"""AERONET Version 3 direct-sun files."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.text import read_text
from plumelens.errors import InputError
from plumelens.physics.sky.atmosphere import angstrom_exponent

_BAND = re.compile(r"aod_(\d+)nm")
_DATE = re.compile(r"date_?\(dd:mm:yyyy\)")
_TIME = re.compile(r"time_?\(hh:mm:ss\)")
_ANGSTROM = "440-870_angstrom_exponent"
_MISSING_BELOW = -90
_DOWNLOAD = "Download 'Aerosol Optical Depth (AOD)', All Points, Version 3."


def _numbers(path: Path, cells: pd.Series) -> Array:
    cells = cells.str.strip()
    values = pd.to_numeric(cells, errors="coerce")
    wrong = ~np.isfinite(values) & ~cells.str.upper().isin(["", "N/A", "NAN"])
    if wrong.any():
        line = wrong.idxmax()
        raise InputError(f"{path}, line {line}: '{cells[line]}' under {cells.name} is not a number. {_DOWNLOAD}")
    return values.where(values > _MISSING_BELOW).to_numpy(float)


def _read_cells(path: Path) -> tuple[list[str], pd.DataFrame]:
    """The lines above the column row, and the wanted columns as text, indexed by line."""
    lines = read_text(path).split("\n")
    header = next((index for index, line in enumerate(lines[:20]) if _DATE.search(line.lower())), None)
    if header is None:
        raise InputError(f"{path}: no row of column names with Date(dd:mm:yyyy). {_DOWNLOAD}")
    names = [name.strip().strip('"').lower() for name in lines[header].rstrip(", ").split(",")]
    patterns = (_BAND, _DATE, _TIME, re.compile(f"{_ANGSTROM}|aeronet_site(_name)?"))
    wanted = {name: names.index(name) for name in names if any(pattern.fullmatch(name) for pattern in patterns)}
    if not any(map(_BAND.fullmatch, wanted)) or not any(map(_TIME.fullmatch, wanted)):
        raise InputError(f"{path}, line {header + 1}: this file has no timed direct-sun AOD. {_DOWNLOAD}")
    rows = {}
    for line, row in enumerate(csv.reader(io.StringIO("\n".join(lines[header + 1 :]))), header + 2):
        if not any(row) or row[0].startswith("<"):  # the web service closes with HTML
            continue
        if len(row) < len(names):
            raise InputError(f"{path}, line {line}: the row is cut short. Download the file again.")
        rows[line] = [row[index] for index in wanted.values()]
    if not rows:
        raise InputError(f"{path}: there are no measurements below the column names. Download a period with data.")
    return lines[:header], pd.DataFrame(rows.values(), index=list(rows), columns=list(wanted))


def _read_file(path: Path, as_labels: bool) -> pd.DataFrame:
    preamble, cells = _read_cells(path)
    if as_labels and any(re.match(r"(daily|monthly) averages", line, re.IGNORECASE) for line in preamble):
        raise InputError(f"{path}: these are daily or monthly averages, which cannot label single images. {_DOWNLOAD}")
    date, time = (cells[next(filter(pattern.fullmatch, cells))].str.strip() for pattern in (_DATE, _TIME))
    times = pd.to_datetime(date + " " + time, format="%d:%m:%Y %H:%M:%S", utc=True, errors="coerce")
    if times.isna().any():
        line = times.isna().idxmax()
        raise InputError(f"{path}, line {line}: '{date[line]} {time[line]}' is not dd:mm:yyyy hh:mm:ss. {_DOWNLOAD}")
    named = [name for name in cells if name.startswith("aeronet_site")]
    table = pd.DataFrame({"time": times, "site": cells[named[0]] if named else "".join(preamble[1:2]).strip(", ")})
    bands = {int(match[1]): _numbers(path, cells[name]) for name in cells if (match := _BAND.fullmatch(name))}
    for nm, aod in bands.items():
        table[f"aod_{nm}"] = aod
    visible = {nm: aod for nm, aod in bands.items() if 440 <= nm <= 870} or {0: np.full(len(table), np.nan)}
    fitted = angstrom_exponent(np.array(list(visible)), np.column_stack(list(visible.values())))
    table["angstrom"] = _numbers(path, cells[_ANGSTROM]) if _ANGSTROM in cells else fitted
    return table


def read_aeronet(files: Sequence[Path], *, as_labels: bool = False) -> pd.DataFrame:
    """`time`, `site`, `aod_<nm>` for each band that was measured, and `angstrom`, by site and time."""
    table = pd.concat([_read_file(path, as_labels) for path in files], ignore_index=True)
    bands = sorted(
        (name for name in table if name.startswith("aod_") and table[name].notna().any()),
        key=lambda name: int(name[4:]),
    )
    table = table.drop_duplicates(["site", "time"]).sort_values(["site", "time"], ignore_index=True)
    return table[["time", "site", *bands, "angstrom"]]


def write_aeronet(path: Path, site_name: str, place: Sequence[float], table: pd.DataFrame) -> None:
    """Write `time`, `aod_<nm>` and `angstrom` in the Version 3 layout. `place` is latitude, longitude, altitude."""
    times = table["time"].dt
    columns = {
        "Date(dd:mm:yyyy)": times.strftime("%d:%m:%Y"),
        "Time(hh:mm:ss)": times.strftime("%H:%M:%S"),
        "Day_of_Year": times.dayofyear,
        **{f"AOD_{name[4:]}nm": table[name] for name in table if name.startswith("aod_")},
        "440-870_Angstrom_Exponent": table["angstrom"],
        "AERONET_Site_Name": site_name,
        **dict(zip(("Site_Latitude(Degrees)", "Site_Longitude(Degrees)", "Site_Elevation(m)"), place, strict=True)),
    }
    preamble = (
        f"AERONET Version 3;\n{site_name}\nVersion 3: AOD Level 2.0\nSimulated by plumelens. These are not AERONET "
        "measurements.\nContact: none\nAll Points\n"
    )
    body = pd.DataFrame(columns).to_csv(index=False, float_format="%.6f", na_rep="-999.000000", lineterminator="\n")
    path.write_text(preamble + body, encoding="utf-8")
