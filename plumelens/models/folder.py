"""The model folder: JSON and plain arrays, never a pickle."""

import hashlib
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from plumelens import __version__
from plumelens.arrays import Array
from plumelens.errors import InputError
from plumelens.models.calibration import Calibration
from plumelens.models.familiarity import Familiarity
from plumelens.models.gaussian_process import GaussianProcesses
from plumelens.models.model import Model, Regressor
from plumelens.output import check_writable

FORMAT_VERSION = 1
_DESCRIPTION = "model.json"
_DESCRIBED = ("pipeline", "kind", "targets", "max_std", "simulated", "inputs")
_PARTS = ("regressor.npz", "calibration.npz", "familiarity.npz")


def check_destination(folder: Path, overwrite: bool) -> None:
    check_writable(folder, folder=True)
    if (folder / _DESCRIPTION).exists():
        if not overwrite:
            raise InputError(f"{folder}: a model is already here. Choose another folder, or pass --overwrite.")
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: this holds other files and no model. Choose a new or empty folder.")


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def save_model(model: Model, folder: Path, settings: dict[str, Any]) -> None:
    """Write into an existing folder. `settings` is a record of the training, not needed to predict."""
    calibration = {field.name: getattr(model.calibration, field.name) for field in fields(Calibration)}
    for name, arrays in zip(_PARTS, (model.regressor.arrays(), calibration, model.familiarity.arrays), strict=True):
        np.savez(folder / name, allow_pickle=False, **arrays)
    description = {
        "format_version": FORMAT_VERSION,
        "written_by": f"plumelens {__version__}",
        **{name: getattr(model, name) for name in _DESCRIBED},
        "architecture": getattr(model.regressor, "architecture", None),
        "training": settings,
        "sha256": {name: _sha256(folder / name) for name in _PARTS},
    }
    (folder / _DESCRIPTION).write_text(json.dumps(description, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _read_arrays(path: Path, sha256: str) -> dict[str, Array]:
    if _sha256(path) != sha256:
        raise ValueError(f"{path.name} has changed since it was saved")
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def _regressor(description: dict[str, Any], arrays: dict[str, Array]) -> Regressor:
    if description["kind"] != "cnn":
        return GaussianProcesses.from_arrays(arrays)
    from plumelens.models.ensemble import Ensemble  # only networks pay for importing torch

    return Ensemble.from_arrays(description["architecture"], arrays)


def load_model(folder: Path, pipeline: str) -> Model:
    if not (folder / _DESCRIPTION).is_file():
        raise InputError(f"{folder}: there is no {_DESCRIPTION} here. Give a folder written by `{pipeline} train`.")
    try:
        description = json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8-sig"))
        if description["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder}: this model has format version {description['format_version']}, which is newer than "
                f"version {FORMAT_VERSION} read here. Upgrade plumelens."
            )
        if description["pipeline"] != pipeline:
            raise InputError(f"{folder}: this is not a {pipeline} model. Use `{description['pipeline']} predict`.")
        fitted, calibration, familiarity = (_read_arrays(folder / name, description["sha256"][name]) for name in _PARTS)
        return Model(
            **{name: description[name] for name in _DESCRIBED},
            regressor=_regressor(description, fitted),
            calibration=Calibration(**calibration),
            familiarity=Familiarity(familiarity),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{folder}: the model is damaged ({error!r}). Copy it again, or train it anew.") from error
