"""Cloud masks for images, by the built-in rules or a fitted classifier."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.mask_files import CLEAR, CLOUD, mask_paths, write_mask
from plumelens.datasets.sky.pixel_features import pixel_features
from plumelens.datasets.sky.scenes import Scene, bare_scene, site_scene
from plumelens.datasets.sky.shots import Shot, find_shots
from plumelens.datasets.sky.site import Site
from plumelens.datasets.sky.sun_check import check_site
from plumelens.errors import InputError, UnreadableFileError, shown
from plumelens.models.pixel_classifier import PixelClassifier
from plumelens.output import check_writable
from plumelens.workers import in_parallel

log = logging.getLogger(__name__)

_HORIZON_DEG = 90


def shots_to_mask(files: Sequence[Path], site: Site | None) -> list[Shot]:
    if site is None:
        return [Shot((path,), None, np.nan, np.nan, np.nan) for path in files]
    shots, problems = find_shots(files, site.settings)
    for problem in problems:
        log.warning("%s It is masked by colour alone.", problem)
    check_site(shots, site)
    return shots


def read_scene(shot: Shot, site: Site | None) -> Scene:
    return site_scene(shot, site.settings.camera) if site else bare_scene(shot.path)


def built_in_classes(scene: Scene) -> Array:
    return CLEAR * scene.mask.clear + CLOUD * scene.mask.cloud


def write_masks(
    files: Sequence[Path], site: Site | None, classifier: PixelClassifier | None, folder: Path
) -> pd.DataFrame:
    check_writable(folder, folder=True)
    if classifier and bool(classifier.station) != bool(site):
        raise InputError(f"This mask was fitted {'with' if classifier.station else 'without'} --site. Use it likewise.")
    shots = shots_to_mask(files, site)
    destinations = dict(zip(shots, mask_paths([shot.path for shot in shots], folder), strict=True))

    def write(shot: Shot) -> tuple[Path, float, str]:
        if shot.sun_zenith_deg > _HORIZON_DEG:
            return shot.path, np.nan, "low_sun"
        try:
            scene = read_scene(shot, site)
        except UnreadableFileError as error:
            if len(shots) == 1:
                raise
            log.warning("%s", error)
            return shot.path, np.nan, "unreadable"
        classes = classifier.classify(pixel_features(scene)) if classifier else built_in_classes(scene)
        write_mask(destinations[shot], classes, scene.size_px)
        return shot.path, np.mean(classes[classes > 0] == CLOUD) if classes.any() else np.nan, "ok"

    rows = [(shown(path), *rest) for path, *rest in in_parallel(write, shots, "Masking")]
    return pd.DataFrame(rows, columns=["file", "cloud_fraction", "flag"]).astype({"file": str})
