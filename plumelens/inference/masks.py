"""Cloud masks as image files."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from plumelens.datasets.images import write_png
from plumelens.datasets.sky.domes import read_sky_image, to_dome, to_image
from plumelens.datasets.sky.site import Station
from plumelens.datasets.sky.times import image_time, parse_zone
from plumelens.errors import InputError, UnreadableFileError
from plumelens.output import check_writable, whole_file
from plumelens.physics.sky.cloud_mask import mask_clouds
from plumelens.progress import in_parallel

log = logging.getLogger(__name__)

CLOUD, CLEAR = 255, 100
_HORIZON_DEG = 90


def write_masks(files: Sequence[Path], station: Station, folder: Path) -> pd.DataFrame:
    check_writable(folder, folder=True)
    stem, count = Counter(path.stem for path in files).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} images are called '{stem}', and would share one mask. Mask them separately.")
    for path in files:
        if (folder / f"{path.stem}.png").resolve() == path.resolve():
            raise InputError(f"{path}: its mask would replace it. Choose another folder for the masks.")

    def write(path: Path) -> tuple[float, str]:
        try:
            sun = station.sun(pd.DatetimeIndex([image_time(path, parse_zone(station.timezone))]))
            zenith_deg, azimuth_deg = sun.zenith_deg[0], sun.azimuth_deg[0]
            if zenith_deg > _HORIZON_DEG:
                return np.nan, "low_sun"
            image = read_sky_image(path)
            mask = mask_clouds(to_dome(path, image, station.camera, zenith_deg, azimuth_deg))
        except UnreadableFileError as error:
            if len(files) == 1:
                raise
            log.warning("%s", error)
            return np.nan, "unreadable"
        cells = (CLOUD * mask.cloud + CLEAR * mask.clear).astype(np.uint8)
        with whole_file(folder / f"{path.stem}.png") as scratch:
            write_png(scratch, to_image(cells, image.shape, station.camera, azimuth_deg))
        return mask.cloud_fraction, "ok"

    table = pd.DataFrame(in_parallel(write, files, "Masking"), columns=["cloud_fraction", "flag"])
    table.insert(0, "file", [str(path) for path in files])
    return table
