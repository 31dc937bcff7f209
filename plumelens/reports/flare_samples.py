"""What a flare model was shown."""

import numpy as np
from matplotlib.figure import Figure

from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.windows import WINDOW_FRAMES
from plumelens.datasets.frame_cache import cached_frames, unpack
from plumelens.reports.figures import BLUE, panels, plain
from plumelens.training.study import Study

_SAMPLES = 5


def _conditions(campaign: Campaign, study: Study) -> Figure:
    columns = list(study.inputs["conditions"])
    rows = [campaign.ids.index(point) for point in study.rows["id"]]
    figure, axes = panels(len(columns), height_inches=2.6)
    for axis, column in zip(axes, columns, strict=True):
        axis.plot(campaign.points.numbers(column)[rows], study.truth[:, 0], ".", color=BLUE)
        axis.set(xlabel=plain(column), ylabel=plain(study.targets[0]))
    return figure


def _footage(campaign: Campaign, study: Study) -> Figure:
    figure = Figure(figsize=(2.9 * _SAMPLES, 0.3 + 1.3 * len(study.cameras)), layout="constrained")
    grid = figure.subplots(len(study.cameras), _SAMPLES, squeeze=False)
    for index, (camera, axes) in enumerate(zip(study.cameras, grid, strict=True)):
        footage = campaign.footage(camera)
        rows = np.unique(study.views.row[study.views.source == index])
        ranked = rows[np.argsort(study.truth[rows, 0])]
        for axis, row in zip(axes, ranked[np.linspace(0, len(rows) - 1, _SAMPLES).astype(int)], strict=True):
            point = study.rows["id"][row]
            files = footage[campaign.ids.index(point)]
            records = cached_frames(files, study.inputs["image_size_px"], campaign.settings.bayer.get(camera))
            frames = unpack(records[: WINDOW_FRAMES[-1]])
            strip = [part / max(part.max(), 1e-9) for part in (frames[0], frames.mean(axis=0), frames.std(axis=0))]
            axis.imshow(np.hstack(strip) ** 0.7)
            axis.set_title(plain(f"{camera}, {point}: {study.targets[0]} {study.truth[row, 0]:.3g}"), fontsize=8)
            axis.set_axis_off()
    return figure


def flare_samples(campaign: Campaign, study: Study) -> tuple[Figure, str]:
    """A figure and its caption."""
    if study.kind == "conditions":
        return _conditions(campaign, study), "The first target against each input."
    return _footage(campaign, study), "Reduced footage across the range of labels: a frame, the mean and the deviation."
