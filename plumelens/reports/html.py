"""The self-contained training report."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml
from matplotlib.figure import Figure

from plumelens import __version__
from plumelens.reports import figures, summary
from plumelens.reports.figures import Picture, as_picture
from plumelens.training.fit import Fitted
from plumelens.training.study import Study


def report_pictures(fitted: Fitted, samples: tuple[Figure, str] | None, samples_origin: str) -> list[Picture]:
    metrics, by_epoch = fitted.metrics, fitted.model.kind == "cnn"
    drawn = {
        "predictions": (
            figures.predicted_against_measured(fitted.held_out, fitted.model.targets),
            f"Held-out predictions with their {100 * metrics['level']:g} % intervals.",
        ),
        "baselines": (
            figures.baselines(metrics["targets"]),
            "Each baseline on all the rows for which it gives a value.",
        ),
        "coverage": (
            figures.coverage(metrics["targets"]),
            "Honest intervals lie on or just above the diagonal.",
        ),
        "curves": (
            figures.learning_curves(fitted.curves, by_epoch),
            "Errors of single views. The held-out ones are only watched; nothing is chosen by them.",
        ),
    }
    pictures = [as_picture(name, *own, f"{metrics['input'].capitalize()} input") for name, own in drawn.items()]
    if samples:
        pictures.append(as_picture("samples", *samples, f"{samples_origin.capitalize()} input"))
    if correction := metrics.get("correction"):
        caption = "On the site's other labelled days, averaged over random choices of the days that correct or train."
        figure = figures.error_by_days(correction["by_days"])
        pictures.append(as_picture("correction", figure, caption, f"{correction['input'].capitalize()} input"))
    return pictures


def _number(value: Any, style: str = ".3g") -> str:
    return "\N{EN DASH}" if isinstance(value, jinja2.Undefined) else format(value, style)


def write_report(
    path: Path, study: Study, fitted: Fitted, pictures: Sequence[Picture], settings: dict[str, Any]
) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("plumelens.reports", "."), autoescape=True)
    environment.filters |= {"number": _number, "base64": lambda png: base64.b64encode(png).decode()}
    page = environment.get_template("report.html.jinja").render(
        study=study,
        metrics=fitted.metrics,
        summary=summary,
        pictures={picture.name: picture for picture in pictures},
        settings=yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None),
        version=__version__,
    )
    path.write_text(page, encoding="utf-8")
