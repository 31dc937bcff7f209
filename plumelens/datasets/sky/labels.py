"""Photometer values for the times of images."""

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.sky.aeronet import read_aeronet
from plumelens.datasets.sky.signals import TARGETS
from plumelens.datasets.sky.site import Site
from plumelens.errors import InputError, first_few


def _span(times: pd.Series | pd.DatetimeIndex) -> str:
    return f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M} UTC"


def pair_labels(site: Site, times: pd.DatetimeIndex, window_min: float) -> Array:
    """(images, targets): the nearest measurement in time, or NaN if none lies within the window."""
    photometer = read_aeronet(site.aeronet_files(), as_labels=True)
    if len(names := photometer["site"].unique()) > 1:
        raise InputError(f"{site.path}, 'aeronet': the files hold several sites ({first_few(names)}). Keep one.")
    photometer = photometer.reindex(columns=["time", *TARGETS]).dropna()
    if photometer.empty:
        raise InputError(
            f"{site.path}, 'aeronet': no measurement has AOD at 440, 500 and 675 nm and an Angstrom exponent. "
            "Use a photometer with those bands."
        )
    measured_at = pd.DatetimeIndex(photometer["time"]).as_unit("s")
    nearest = measured_at.get_indexer(times.as_unit("s"), method="nearest", tolerance=pd.Timedelta(minutes=window_min))
    paired = (nearest >= 0) & times.notna()
    if not paired.any():
        raise InputError(
            f"{site.path}: no overlap in time. No image ({_span(times)}) is within {window_min:g} minutes of an "
            f"AERONET measurement ({_span(measured_at)}). Check 'timezone', and that both cover the same days."
        )
    return np.where(paired[:, None], photometer[TARGETS].to_numpy()[nearest], np.nan)
