"""Aerosol optical depth from all-sky images: the Python form of `plumelens sky`.

Where a function takes `images` or `files`, one path or several will do. Bad input raises `plumelens.InputError`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plumelens.errors import InputError, check_level

if TYPE_CHECKING:
    import pandas as pd

    from plumelens.reports.publish import Training

__all__ = ["aeronet", "mask", "predict", "simulate", "train"]


def _paths(given: str | Path | Iterable[str | Path]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | Path) else [Path(path) for path in given]


def aeronet(files: str | Path | Iterable[str | Path]) -> pd.DataFrame:
    """AERONET direct-sun files as one table: `time`, `site`, `aod_<nm>` and `angstrom`."""
    from plumelens.datasets.sky.aeronet import read_aeronet

    return read_aeronet(_paths(files))


def mask(images: str | Path | Iterable[str | Path], out: str | Path, *, site: str | Path) -> pd.DataFrame:
    """Write `out`/<stem>.png for each image: 255 cloud, 100 clear, 0 not sky. Return the cloud fractions."""
    from plumelens.datasets.paths import IMAGE_SUFFIXES, require_media
    from plumelens.datasets.sky.site import read_site
    from plumelens.inference.masks import write_masks

    return write_masks(require_media(_paths(images), IMAGE_SUFFIXES, deep=True), read_site(site).settings, Path(out))


def train(
    site: str | Path,
    out: str | Path,
    *,
    model: str = "gp",
    labels: str = "aeronet",
    config: str | Path | Mapping[str, Any] | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    tracking_folder: str | Path = ".",
) -> Training:
    """Train a model, score it on held-out days, and save it in the folder `out`.

    `config` is a settings file or a mapping of the same keys. The run is logged to the server named by
    MLFLOW_TRACKING_URI, or else to mlflow.db in `tracking_folder`.
    """
    from plumelens.datasets.sky.site import read_site
    from plumelens.models.folder import check_destination
    from plumelens.reports.publish import train_and_publish
    from plumelens.reports.sky_samples import sky_samples
    from plumelens.training.config import SkyConfig, read_config
    from plumelens.training.sky import sky_study

    if model != "gp":
        raise InputError(f"Unknown model '{model}'. Choose gp.")
    if labels != "aeronet":
        raise InputError(f"Unknown labels '{labels}'. Choose aeronet.")
    check_destination(Path(out), overwrite)
    settings, source = read_config(config, SkyConfig, seed), read_site(site)
    study = sky_study(source, settings)
    return train_and_publish(
        study, settings, Path(out), lambda: sky_samples(source.settings, study), Path(tracking_folder)
    )


def predict(model: str | Path, images: str | Path | Iterable[str | Path], *, level: float = 0.95) -> pd.DataFrame:
    """AOD and the Angstrom exponent with their intervals and a flag, for each image. Folders are searched."""
    from plumelens.datasets.paths import IMAGE_SUFFIXES, require_media
    from plumelens.inference.sky import predict_images
    from plumelens.models.folder import load_model

    check_level(level)
    trained = load_model(Path(model), "sky")
    files = require_media(_paths(images), IMAGE_SUFFIXES, deep=True)
    trained.warn_of_limits(level)
    return predict_images(trained, files, level)


def simulate(
    out: str | Path,
    *,
    days: int = 60,
    images_per_day: int = 10,
    cloudy_share: float = 0.3,
    size_px: int = 240,
    seed: int = 0,
) -> Path:
    """Write a site into the new folder `out`, from radiative transfer; return its site file."""
    from plumelens.datasets.sky.simulator import simulate_site

    return simulate_site(Path(out), days, images_per_day, cloudy_share, size_px, seed)
