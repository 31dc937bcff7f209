"""What `soot plan` writes: the uncertainty of every pointing."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plumelens.arrays import Array
from plumelens.datasets.soot.plan import Plan, suns_of
from plumelens.physics.soot import column, pointing
from plumelens.physics.soot.pointing import BEARINGS_DEG, INCLINATIONS_DEG
from plumelens.physics.soot.skies import sky_types
from plumelens.reports.figures import ORANGE
from plumelens.reports.findings import Findings, write_findings
from plumelens.reports.soot_positions import draw_cv95, positions
from plumelens.workers import in_parallel

_LOWEST_ADVISED_DEG = 4.0  # lower down there is no sky behind a flare


def _best_pointing(plan: Plan, table: pd.DataFrame) -> tuple[float, float] | None:
    """The user's, or else the best that is across the wind and within reach."""
    if plan.bearing_deg is not None and plan.inclination_deg is not None:
        return plan.bearing_deg % 360, plan.inclination_deg
    reach_deg = np.degrees(np.arctan2(plan.stack_height_m or 0, plan.max_distance_m or np.inf))
    usable = table[table["inclination_deg"].between(max(reach_deg, _LOWEST_ADVISED_DEG), max(80, reach_deg))].dropna()
    if "cross_wind" in table and (good := usable["cross_wind"] & (usable["cv95_pct"] <= plan.max_cv95_pct)).any():
        usable = usable[good]
    if usable.empty:
        return None
    best = usable.loc[usable["cv95_pct"].idxmin()]
    return best["bearing_deg"], best["inclination_deg"]


def _pointing_figure(plan: Plan, cv95: Array, suns: Array, edge: tuple[Array, Array] | None) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    axis = figure.add_subplot()
    draw_cv95(figure, axis, (BEARINGS_DEG, INCLINATIONS_DEG), cv95, plan.max_cv95_pct)
    axis.plot(suns[:, 1], 90 - suns[:, 0], "o", color=ORANGE, markeredgecolor="white", label="sun")
    if plan.wind_from_deg is not None:
        across = pointing.is_cross_wind(BEARINGS_DEG, plan.wind_from_deg)
        axis.fill_between(
            BEARINGS_DEG, 0, 90, where=across, facecolor="none", edgecolor="grey", hatch="/", label="across the wind"
        )
    if edge:
        axis.plot(*edge, ".", color="#b3261e", markersize=3, label="edge of the image")
    axis.set(
        xlabel="Bearing (degrees from true north)",
        ylabel="Inclination (degrees)",
        xticks=range(0, 361, 45),
        ylim=(0, 90),
    )
    axis.set_title(
        f"Sky {', '.join(plan.sky)}; transmittance {plan.transmittance:g}; the line is {plan.max_cv95_pct:g} %",
        fontsize=10,
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def make_plan(plan: Plan, folder: Path) -> Findings:
    """The worst case over the period and the skies."""
    suns = suns_of(plan)
    column.draws()  # once, before the threads all ask for it
    cases = list(product(dict.fromkeys(map(sky_types, plan.sky)), suns.tolist()))
    cv95 = np.max(
        in_parallel(lambda case: pointing.cv95_map(case[0], plan.transmittance, *case[1]), cases, "Planning"), axis=0
    )
    bearing_deg, inclination_deg = np.meshgrid(BEARINGS_DEG, INCLINATIONS_DEG)
    table = pd.DataFrame(
        {"bearing_deg": bearing_deg.ravel(), "inclination_deg": inclination_deg.ravel(), "cv95_pct": cv95.ravel()}
    )
    if plan.wind_from_deg is not None:
        table["cross_wind"] = pointing.is_cross_wind(bearing_deg.ravel(), plan.wind_from_deg)
    summary, edge = (
        [f"{(cv95 <= plan.max_cv95_pct).mean():.0%} of the grid has a CV95 of {plan.max_cv95_pct:g} % or less."],
        None,
    )
    if chosen := _best_pointing(plan, table):
        here = float(pointing.cv95_at(cv95, *np.array(chosen)))
        summary.append(
            f"Bearing {chosen[0]:g}, inclination {chosen[1]:g}: "
            + (f"CV95 {here:.1f} %." if here > 0 else "no measurement.")
        )
        focal_mm = plan.focal_length_mm
        if plan.flame_length_m and plan.stack_height_m:
            distance_m = plan.stack_height_m / np.tan(np.radians(chosen[1]))
            advised_mm = pointing.focal_length_mm(distance_m, plan.flame_length_m, chosen[1], min(plan.sensor_mm))
            summary.append(
                f"That is {distance_m:.0f} m from the stack, and calls for a lens of about {advised_mm:.0f} mm."
            )
            focal_mm = focal_mm or advised_mm
        if focal_mm:
            edge = pointing.footprint(*chosen, focal_mm, plan.sensor_mm)
            worst = pointing.cv95_at(cv95, edge[0], np.maximum(edge[1], 0)).max()
            summary.append(
                f"At the image's edge it reaches {worst:.1f} %." if worst > 0 else "Part of the image is unusable."
            )
    tables, figures, texts = {"pointing": table}, {"pointing": _pointing_figure(plan, cv95, suns, edge)}, {}
    if plan.stack_height_m and plan.max_distance_m:
        tables["positions"], figures["map"], texts["positions.kml"] = positions(
            plan, cv95, plan.stack_height_m, plan.max_distance_m
        )
        summary.append(f"The camera may stand on {tables['positions']['area_m2'].sum():,.0f} m2; see positions.kml.")
    outdates = ("positions.csv", "positions.kml", "map.png")
    return write_findings(Findings(folder, tables, summary), figures, "Modelled skies and soot", texts, outdates)
