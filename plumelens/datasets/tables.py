"""The reader for users' tables. Cells stay text until a column is asked for as numbers."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.text import read_text
from plumelens.errors import InputError, suggest

_DELIMITERS = ",;\t"
_MAX_LINES_ABOVE_HEADER = 30
_MISSING = frozenset({"", "na", "n/a", "nan", "#n/a"})
_SWITCHES = {"on": 1.0, "yes": 1.0, "true": 1.0, "off": 0.0, "no": 0.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,2})?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def column_key(name: str) -> str:
    """Column names match whatever their case and spacing."""
    return "_".join(name.lower().split())


@dataclass(frozen=True)
class Table:
    path: Path
    cells: dict[str, list[str]]  # by column_key
    lines: list[int]  # each row's line in the file
    decimal_mark: str

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self.cells

    def place(self, row: SupportsIndex) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def text(self, column: str) -> list[str]:
        if column not in self:
            raise InputError(
                f"{self.path}: there is no column '{column}'. Add it, or correct the name. "
                f"{suggest(column, self.cells)}"
            )
        return self.cells[column_key(column)]

    def numbers(self, column: str) -> Array:
        """The column as floats: NaN where empty, 1 and 0 for on and off."""
        values = np.empty(len(self))
        for row, cell in enumerate(self.text(column)):
            value = self._parse(cell)
            if value is None:
                raise InputError(
                    f"{self.place(row)}, column '{column}': '{cell}' is not a number. Write it like "
                    f"1234{self.decimal_mark}5, without units or thousands separators, or leave the cell empty."
                )
            values[row] = value
        return values

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells are numbers or switches."""
        filled = [cell for cell in self.text(column) if cell.lower() not in _MISSING]
        return sum(self._parse(cell) is not None for cell in filled) > len(filled) / 2

    def _parse(self, cell: str) -> float | None:
        cell = cell.lower().replace("\N{MINUS SIGN}", "-")
        if cell in _MISSING:
            return np.nan
        if cell in _SWITCHES:
            return _SWITCHES[cell]
        if self.decimal_mark == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        return float(cell) if _NUMBER.fullmatch(cell) else None


def _find_header(path: Path, lines: list[str], is_header: Callable[[str], bool], wanted: str) -> tuple[int, str]:
    for index, line in enumerate(lines[:_MAX_LINES_ABOVE_HEADER]):
        delimiter = max(_DELIMITERS, key=line.count)
        if any(is_header(column_key(name.strip().strip('"'))) for name in line.split(delimiter)):
            return index, delimiter
    raise InputError(f"{path}: no header row with {wanted}. Name the columns in the first row.")


def _decimal_mark(path: Path, delimiter: str, cells: dict[str, list[str]]) -> str:
    """A comma only where the file shows that it cannot be a thousands separator."""
    if delimiter == ",":
        return "."
    numbers = [cell for column in cells.values() for cell in column if _NUMBER.fullmatch(cell.replace(",", "."))]
    with_comma = [cell for cell in numbers if "," in cell]
    if not with_comma:
        return "."
    if all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in with_comma):
        raise InputError(
            f"{path}: the comma in '{with_comma[0]}' could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
    return ","


def read_table(path: Path, is_header: Callable[[str], bool], wanted: str) -> Table:
    """Read delimited text. The header is the first line with a column name that passes `is_header`."""
    lines = read_text(path).split("\n")
    header_index, delimiter = _find_header(path, lines, is_header, wanted)
    reader = csv.reader(io.StringIO("\n".join(lines[header_index:])), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        names = [column_key(name) for name in next(reader)]
        for row in reader:
            rows[header_index + reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, line {header_index + reader.line_num}: {error}. Check the quotes.") from error
    while not names[-1]:
        names.pop()
    rows = {line: row for line, row in rows.items() if any(row)}
    if not rows:
        raise InputError(f"{path}: there are no rows below the header. Add some.")
    for line, row in rows.items():
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but the header has {len(names)}. "
                f"Complete the row, and put quotes round any cell that holds {delimiter!r}."
            )
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"{path}, line {header_index + 1}: two columns are called '{name}'. Rename one.")
    cells = {name: [row[index] for row in rows.values()] for index, name in enumerate(names) if name}
    return Table(path, cells, list(rows), _decimal_mark(path, delimiter, cells))
