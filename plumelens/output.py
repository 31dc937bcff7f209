"""Writing results whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from plumelens.errors import InputError

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a destination now that would otherwise fail after the work is done."""
    if path.exists() and path.is_dir() != folder:
        found, wanted = ("a file", "folder") if folder else ("a folder", "file")
        raise InputError(f"{path}: this is {found}. Give a {wanted} name for the output.")
    places = (path.absolute(), *path.absolute().parents) if folder else path.absolute().parents
    parent = next(place for place in places if place.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: cannot write in {parent}. Choose another place for the output.")


def holds_files(folder: Path) -> bool:
    """Apart from what an interrupted run left."""
    return folder.exists() and any(entry.suffix != ".partial" for entry in folder.iterdir())


def check_new_folder(path: Path) -> None:
    """Refuse to mix new output with what a folder already holds."""
    check_writable(path, folder=True)
    if holds_files(path):
        raise InputError(f"{path}: the folder is not empty. Choose a new or empty folder.")


def _hidden_sibling(path: Path, purpose: str) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{purpose}")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _hidden_sibling(path, "partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Path, replaces: frozenset[str] = frozenset()) -> Iterator[Path]:
    """Yield a scratch folder whose content appears at `path` once the block has succeeded.

    A folder that is already there stays, since it may be a mount or a shell's working folder. It keeps its
    files, except those written anew or named in `replaces`.
    """
    path = path.resolve()
    scratch = _hidden_sibling(path / "new" if path.exists() else path, "partial")
    scratch.mkdir(parents=True)
    try:
        yield scratch
    except BaseException:
        shutil.rmtree(scratch)
        raise
    if not path.exists():
        scratch.rename(path)
        return
    for name in replaces:
        (path / name).unlink(missing_ok=True)
    # The JSON or YAML that describes the rest goes last, so that nothing looks whole before it is.
    for entry in sorted(scratch.iterdir(), key=lambda entry: entry.suffix in (".json", ".yaml")):
        entry.replace(path / entry.name)
    scratch.rmdir()


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV with ISO 8601 UTC times, in which no text can run as a spreadsheet formula."""
    safe = table.copy()
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            safe[name] = column.dt.tz_convert("UTC").dt.strftime(TIME_FORMAT)
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.map(_as_text)
    with whole_file(path) as scratch:
        safe.rename(columns=_as_text).to_csv(scratch, index=False, float_format="%.8g", lineterminator="\n")


def relative_to(folder: Path, name: str, new_folder: Path) -> str:
    """A path or pattern that a file in `folder` gives, as a file in `new_folder` must give it."""
    if Path(name).is_absolute():
        return name
    try:
        return (Path(os.path.relpath(folder.resolve(), new_folder.resolve())) / name).as_posix()
    except ValueError:  # on another drive
        return (folder.resolve() / name).as_posix()
