"""Flare efficiency from video: the Python form of `plumelens flare`.

A campaign is the path of a campaign file, or "pipe-flares" for the 111 measured points that ship with the
package. A model is a folder, or an MLflow name such as models:/flare/1. `scheduler` is the address of a Dask
scheduler on which to read the footage. Bad input raises `plumelens.InputError`.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plumelens.errors import InputError, check_level

if TYPE_CHECKING:
    import pandas as pd

    from plumelens.reports.publish import Training

__all__ = ["label", "predict", "predict_footage", "simulate", "train"]


def label(campaign: str | Path, *, method: str = "m1e", level: float = 0.95) -> pd.DataFrame:
    """CE and DE with their intervals from each point's gas readings, by method m1e, m1a, m2e or m2a."""
    from plumelens.datasets.flare.campaign import read_campaign
    from plumelens.datasets.flare.labels import label_points

    check_level(level)
    return label_points(read_campaign(campaign), method, level)


def train(
    campaign: str | Path,
    out: str | Path,
    *,
    model: str = "cnn",
    config: str | Path | Mapping[str, Any] | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    tracking_folder: str | Path = ".",
    scheduler: str | None = None,
) -> Training:
    """Train a cnn, gp or conditions model, score it on held-out groups, and save it in the folder `out`.

    `config` is a settings file or a mapping of the same keys. The run is logged to the server named by
    MLFLOW_TRACKING_URI, or else to mlflow.db in `tracking_folder`. An interrupted training resumes when repeated.
    """
    from plumelens.datasets.flare.campaign import read_campaign
    from plumelens.models.folder import check_destination
    from plumelens.reports.flare_samples import flare_samples
    from plumelens.reports.publish import train_and_publish
    from plumelens.training.config import FlareConfig, read_config
    from plumelens.training.flare import flare_study
    from plumelens.training.launch import assist_unless_first
    from plumelens.workers import open_workers

    if model not in ("cnn", "gp", "conditions"):
        raise InputError(f"Unknown model '{model}'. Choose from: cnn, gp, conditions.")
    assist_unless_first(model)
    check_destination(Path(out), overwrite)
    settings, source = read_config(config, FlareConfig, seed), read_campaign(campaign)
    with open_workers(scheduler) as workers:
        study = flare_study(source, model, settings, workers)
    return train_and_publish(study, settings, Path(out), lambda: flare_samples(source, study), Path(tracking_folder))


def predict(
    model: str | Path, campaign: str | Path, *, level: float = 0.95, scheduler: str | None = None
) -> pd.DataFrame:
    """The targets with their intervals and a flag, for each point of a campaign."""
    from plumelens.datasets.flare.campaign import read_campaign
    from plumelens.inference.flare import predict_campaign
    from plumelens.model_source import open_model
    from plumelens.workers import open_workers

    check_level(level)
    trained = open_model(model, "flare")
    trained.warn_of_limits(level)
    source = read_campaign(campaign)
    with open_workers(scheduler) as workers:
        return predict_campaign(trained, source, level, workers)


def predict_footage(
    model: str | Path,
    footage: str | Path | Mapping[str, str | Path],
    *,
    window_s: float = 5.0,
    frames_per_s: float | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The targets with their intervals and a flag, for each `window_s` of footage.

    `footage` is a video, stack, image, folder or pattern, or a mapping from camera names to those.
    `frames_per_s` gives stills their times; a video has its own.
    """
    from plumelens.datasets.paths import require_media
    from plumelens.inference.clips import likeliest_camera, predict_clips
    from plumelens.inference.flare import check_cameras
    from plumelens.model_source import open_model

    check_level(level)
    if not footage or not 0 < window_s < 1e6 or not (frames_per_s is None or 0 < frames_per_s < 1e6):
        raise InputError("Give some footage, and a window and frame rate above zero.")
    trained = open_model(model, "flare")
    if trained.kind == "conditions":
        raise InputError(f"{model}: this model predicts from operating conditions, not footage. Give it a campaign.")
    if isinstance(footage, Mapping):
        check_cameras(trained, footage, str(model))
        files = {camera: require_media([pattern]) for camera, pattern in footage.items()}
    else:
        unnamed = require_media([footage])
        files = {likeliest_camera(trained, unnamed): unnamed}
    trained.warn_of_limits(level)
    return predict_clips(trained, files, window_s, frames_per_s, level)


def simulate(
    out: str | Path,
    *,
    campaign: str | Path = "pipe-flares",
    cameras: int = 3,
    frames: int = 60,
    seed: int = 0,
) -> Path:
    """Draw footage for a campaign's operating conditions into the new folder `out`; return its campaign file."""
    from plumelens.datasets.flare.campaign import read_campaign
    from plumelens.datasets.flare.simulator import simulate_campaign

    return simulate_campaign(read_campaign(campaign), Path(out), cameras, frames, seed)
