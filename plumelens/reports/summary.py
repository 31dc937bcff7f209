"""Scores in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from plumelens.training.scoring import MEAN_BASELINE


def verdict(target: str, metrics: Mapping[str, Any]) -> str:
    scores, level = metrics["targets"][target], f"{100 * metrics['level']:g} %"
    against, mean_error = scores["against_mean"], scores["baselines"][MEAN_BASELINE]["mae"]
    figures = (
        f"mean absolute error {scores['mae']:.3g} (by its mean: {mean_error:.3g}); "
        f"{level} intervals cover {scores['coverage_pct']:.0f} %"
    )
    if against["better"]:
        return f"{target}: {figures}."
    if against["mae_ratio_high"] >= 1:
        reason = "as its errors are not smaller beyond chance"
    else:
        widths = f"{scores['median_width']:.3g} against {against['width_of_mean']:.3g}"
        reason = f"in that its {level} intervals are no narrower ({widths}), though its typical error is smaller"
    return f"{target} is predicted no better than by its mean, {reason}: {figures}."


def method(metrics: Mapping[str, Any]) -> str:
    return (
        f"{metrics['input'].capitalize()} input: {metrics['rows']} rows in {metrics['groups']} groups, "
        f"held out by {metrics['grouped_by']} in {metrics['folds']} folds."
    )


def correction(metrics: Mapping[str, Any]) -> list[str]:
    """Nothing, unless photometer days corrected the model."""
    if not (found := metrics.get("correction")):
        return []
    scale, (before, *curve) = ", ".join(f"{value:.4g}" for value in found["radiance_scale"]), found["by_days"]
    error = f"AOD500 error on the site's labels: {before['mae']:.3g} uncorrected"
    if curve:
        last = curve[-1]
        error += f"; on other days, after {last['days']}: {last['mae']:.3g}"
        error += f" (those labels alone: {last['labels_alone_mae']:.3g})"
    return [
        f"Corrected by {found['days']} days of {found['input']} labels: radiance_scale is [{scale}], "
        f"+- {found['radiance_scale_error_pct']:.1f} %.",
        f"{error}.",
    ]
