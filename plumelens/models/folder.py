"""The model folder: JSON and plain arrays, never a pickle."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from plumelens import __version__
from plumelens.arrays import Array
from plumelens.errors import InputError
from plumelens.output import check_writable, holds_files

FORMAT_VERSION = 1
_DESCRIPTION = "model.json"
_WRITTEN_BY = {"flare": "flare train", "sky": "sky train", "mask": "sky fit-mask"}

Loaded = TypeVar("Loaded")
Parts = Mapping[str, Mapping[str, Array]]


def check_destination(folder: Path, overwrite: bool) -> None:
    check_writable(folder, folder=True)
    if (folder / _DESCRIPTION).exists():
        if not overwrite:
            raise InputError(f"{folder}: a model is already here. Choose another folder, or pass --overwrite.")
    elif holds_files(folder):
        raise InputError(f"{folder}: this holds other files and no model. Choose a new or empty folder.")


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def write_folder(folder: Path, description: Mapping[str, Any], parts: Parts) -> None:
    """Into an existing folder: model.json, and `<part>.npz` for each set of arrays."""
    for part, arrays in parts.items():
        np.savez(folder / f"{part}.npz", allow_pickle=False, **arrays)
    header = {"format_version": FORMAT_VERSION, "written_by": f"plumelens {__version__}"}
    checksums = {part: _sha256(folder / f"{part}.npz") for part in parts}
    write_json(folder / _DESCRIPTION, {**header, **description, "sha256": checksums})


def _read_arrays(path: Path, sha256: str) -> dict[str, Array]:
    if _sha256(path) != sha256:
        raise ValueError(f"{path.name} has changed since it was saved")
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def pipeline_of(folder: Path) -> str:
    return read_folder(folder, None, lambda description, _: description["pipeline"])


def read_folder(folder: Path, pipeline: str | None, build: Callable[[dict[str, Any], Parts], Loaded]) -> Loaded:
    """What `build` makes of the description and the arrays, once both are known to be whole."""
    remedy = f"Give a folder written by `{_WRITTEN_BY[pipeline] if pipeline else 'train'}`."
    if not (folder / _DESCRIPTION).is_file():
        raise InputError(f"{folder}: there is no {_DESCRIPTION} here. {remedy}")
    try:
        description = json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8-sig"))
        if description["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: this model has format version {description['format_version']}, which is newer than "
                f"version {FORMAT_VERSION} read here. Upgrade plumelens."
            )
        if pipeline and description["pipeline"] != pipeline:
            raise InputError(f"{folder}: this is a {description['pipeline']} model. {remedy}")
        checksums = description["sha256"].items()
        return build(
            description, {part: _read_arrays(folder / f"{Path(part).name}.npz", sha) for part, sha in checksums}
        )
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{folder}: the model is damaged ({error!r}). Copy it again, or train it anew.") from error
