"""What is made of a sky image: its mask, its sector and the Perez fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from plumelens.datasets.sky.domes import read_sky_image, to_dome
from plumelens.datasets.sky.site import Station
from plumelens.datasets.sky.times import image_times
from plumelens.physics.sky.cloud_mask import mask_clouds
from plumelens.physics.sky.dome import IN_CROP, Dome
from plumelens.physics.sky.principal_plane import SCATTERING_DEG, principal_plane_signal, sector_cells
from plumelens.reports.figures import ORANGE, plain
from plumelens.training.study import Study

_CLEAR_RGB, _CLOUD_RGB = (0.25, 0.45, 0.75), (0.88, 0.88, 0.88)


def _draw(axes: Sequence[Any], dome: Dome, title: str) -> None:
    photo, mask_axis, signal_axis = axes
    mask = mask_clouds(dome)
    white = max(np.percentile(dome.radiance[dome.seen], 97), 1e-30)
    photo.imshow(np.dstack([np.clip(dome.radiance / white, 0, 1) ** 0.45, IN_CROP]))
    mask_axis.imshow(np.dstack([mask.clear[..., None] * _CLEAR_RGB + mask.cloud[..., None] * _CLOUD_RGB, IN_CROP]))
    outline = [
        np.concatenate([xy[0], xy[:, -1], xy[-1, ::-1], xy[::-1, 0]]) for xy in sector_cells(dome.sun_zenith_deg)
    ]
    for axis, text in ((photo, title), (mask_axis, f"cloud fraction {mask.cloud_fraction:.2f}")):
        axis.plot(*outline, color=ORANGE, linewidth=1)
        axis.set_title(plain(text), fontsize=8)
        axis.set_axis_off()

    signal = principal_plane_signal(dome, mask.clear)
    fit = signal.perez_fit(dome.sun_zenith_deg) if signal.can_fill else np.full_like(signal.measured, np.nan)
    for measured, fitted, colour in zip(signal.measured.T, fit.T, ("#c0392b", "#27884a", "#1f6fb2"), strict=True):
        signal_axis.plot(SCATTERING_DEG[signal.free], measured[signal.free], ".", color=colour, markersize=4)
        signal_axis.plot(
            SCATTERING_DEG[~signal.free], measured[~signal.free], "x", color=colour, markersize=3, alpha=0.5
        )
        signal_axis.plot(SCATTERING_DEG, fitted, color=colour, linewidth=0.8)
    signal_axis.set_yscale("log")
    signal_axis.set_title(f"{signal.free.sum()} of {len(signal.free)} angles free", fontsize=8)
    signal_axis.set_xlabel("Scattering angle (degrees)", fontsize=8)
    signal_axis.tick_params(which="both", labelsize=7)


def sky_figure(files: Sequence[Path], station: Station) -> Figure:
    """A column for each image."""
    sun = station.sun(image_times(files, station.timezone)[0])
    figure = Figure(figsize=(2.9 * len(files), 7.6), layout="constrained")
    columns = figure.subplots(3, len(files), squeeze=False).T
    for axes, path, zenith_deg, azimuth_deg in zip(columns, files, sun.zenith_deg, sun.azimuth_deg, strict=True):
        _draw(axes, to_dome(path, read_sky_image(path), station.camera, zenith_deg, azimuth_deg), path.stem[:34])
    figure.axes[2 * len(files)].set_ylabel("Radiance" if station.camera.radiance_scale else "Counts", fontsize=8)
    return figure


def sky_samples(station: Station, study: Study) -> tuple[Figure, str]:
    """A figure and its caption."""
    ranked = study.rows.sort_values("cloud_fraction")["file"]
    files = [Path(ranked.iloc[round(share * (len(ranked) - 1))]) for share in (0.1, 0.6, 0.8, 0.9, 1)]
    return sky_figure(files, station), (
        "From clear to the cloudiest image used, turned so that the sun is at the top. The mask is blue for clear "
        "sky, grey for cloud and black for glare or obstruction. Below: free angles (dots), spoilt ones (crosses) "
        "and the Perez fit that replaces them."
    )
