"""Scores in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from plumelens.training.scoring import MEAN_BASELINE


def verdict(target: str, scores: Mapping[str, Any], level: float) -> str:
    against, mean_error = scores["against_mean"], scores["baselines"][MEAN_BASELINE]["mae"]
    figures = (
        f"mean absolute error {scores['mae']:.3g} (its mean: {mean_error:.3g}); "
        f"{100 * level:g} % intervals cover {scores['coverage_pct']:.0f} %"
    )
    if against["better"]:
        return f"{target}: {figures}."
    if against["mae_ratio_high"] >= 1:
        reason = "its errors are not smaller beyond chance"
    else:
        reason = f"its intervals are no narrower ({scores['median_width']:.3g} against {against['width_of_mean']:.3g})"
    return f"{target} is predicted no better than by its mean, as {reason}: {figures}."


def method(metrics: Mapping[str, Any]) -> str:
    return (
        f"{metrics['input'].capitalize()} input: {metrics['rows']} rows in {metrics['groups']} groups, "
        f"held out by {metrics['grouped_by']} in {metrics['folds']} folds."
    )
