"""Planning a soot measurement: the uncertainty of every pointing, and where the camera may stand."""

import logging
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib.figure import Figure
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from plumelens.arrays import Array
from plumelens.datasets.dates import parse_time
from plumelens.datasets.settings import Latitude, Longitude, Settings, Zone, as_list
from plumelens.datasets.zones import ASSUMED_UTC, zone_option
from plumelens.errors import InputError
from plumelens.physics.sky.sun import sun_track
from plumelens.physics.soot import column, pointing
from plumelens.physics.soot.pointing import BEARINGS_DEG, INCLINATIONS_DEG
from plumelens.physics.soot.skies import sky_types
from plumelens.reports.figures import ORANGE
from plumelens.reports.findings import Findings, write_findings
from plumelens.workers import in_parallel

log = logging.getLogger(__name__)

_STEP = pd.Timedelta(minutes=20)
_LONGEST_PERIOD = pd.Timedelta(hours=24)
_LOWEST_SUN_DEG = 88.0  # the modelled sunlight grows without limit toward the horizon
_LOWEST_ADVISED_DEG = 4.0  # lower down there is no sky behind a flare


class Plan(Settings):
    lat: Latitude
    lon: Longitude
    time: str
    until: str | None = None
    timezone: Zone | None = None
    sky: Annotated[list[str], BeforeValidator(lambda given: ",".join(map(str, as_list(given))).split(","))]
    transmittance: float = Field(gt=0, lt=1)
    max_cv95_pct: PositiveFloat = 17.0
    wind_from_deg: float | None = None
    stack_height_m: PositiveFloat | None = None
    max_distance_m: float | None = Field(default=None, gt=0, le=20_000)
    flame_length_m: PositiveFloat | None = None
    bearing_deg: float | None = None
    inclination_deg: float | None = Field(default=None, gt=0, lt=90)
    focal_length_mm: PositiveFloat | None = None
    sensor_mm: tuple[PositiveFloat, PositiveFloat] = (16.6, 14.0)
    name: str = "Flare"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for name in self.sky:
            sky_types(name)
        if (self.max_distance_m or self.flame_length_m) and not self.stack_height_m:
            raise ValueError("a greatest distance or a flame length needs the stack's height. Give it too")
        if (self.bearing_deg is None) != (self.inclination_deg is None):
            raise ValueError("a pointing needs both its bearing and its inclination. Give both or neither")
        return self


def _suns(plan: Plan) -> Array:
    """(times, 2): zenith angles and bearings."""
    zone = zone_option(plan.timezone) or ASSUMED_UTC
    start, end = (
        parse_time(text, zone, place) for text, place in ((plan.time, "--time"), (plan.until or plan.time, "--until"))
    )
    if not start <= end <= start + _LONGEST_PERIOD:
        raise InputError("--until must be after --time, by a day at most.")
    times = pd.date_range(start, end, periods=1 + int(np.ceil((end - start) / _STEP)))
    suns = np.column_stack(sun_track(times, plan.lat, plan.lon, 0)[:2])
    if not (up := suns[:, 0] < _LOWEST_SUN_DEG).any():
        raise InputError(
            f"The sun is down at {start:%Y-%m-%d %H:%M} UTC. Check the time's zone and the longitude's sign."
        )
    if not up.all():
        log.warning("The sun is down for part of the period, which is left out.")
    return suns[up]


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


def _colours(figure: Figure, axis: Any, axes: tuple[Array, Array], cv95: Array, limit: float) -> None:
    mesh = axis.pcolormesh(*axes, cv95, cmap="viridis_r", vmin=15, vmax=22, rasterized=True)
    figure.colorbar(mesh, ax=axis, label="CV95 (%); blank where no measurement is possible", extend="both")
    if (cv95 <= limit).any():
        axis.contour(*axes, np.nan_to_num(cv95, nan=99), [limit], colors="black", linewidths=1)


def _pointing_figure(plan: Plan, cv95: Array, suns: Array, edge: tuple[Array, Array] | None) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    axis = figure.add_subplot()
    _colours(figure, axis, (BEARINGS_DEG, INCLINATIONS_DEG), cv95, plan.max_cv95_pct)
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


def _kml(plan: Plan, polygons: list[list[Array]]) -> str:
    def add(parent: ElementTree.Element, path: str, text: str | None = None) -> ElementTree.Element:
        for tag in path.split("/"):
            parent = ElementTree.SubElement(parent, tag)
        parent.text = text
        return parent

    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    stack = add(document := add(root, "Document"), "Placemark")
    add(stack, "name", "".join(filter(str.isprintable, plan.name)))
    add(stack, "Point/coordinates", f"{plan.lon},{plan.lat}")
    for outline, *holes in polygons:
        mark = add(document, "Placemark")
        add(mark, "name", f"CV95 at most {plan.max_cv95_pct:g} %")
        add(mark, "Style/PolyStyle/color", "8000c000")
        polygon = add(mark, "Polygon")
        for side, ring in [("outer", outline), *(("inner", hole) for hole in holes)]:
            places = zip(*pointing.to_degrees(ring[:, 0], ring[:, 1], plan.lat, plan.lon), strict=True)
            add(polygon, f"{side}BoundaryIs/LinearRing/coordinates", " ".join(f"{x:.7f},{y:.7f}" for x, y in places))
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=False)


def _positions(plan: Plan, cv95: Array, height_m: float, distance_m: float) -> tuple[pd.DataFrame, Figure, str]:
    axis_m, ground = pointing.ground_map(cv95, height_m, distance_m)
    contours = contour_generator(axis_m, axis_m, np.nan_to_num(ground, nan=99), fill_type="OuterOffset")
    polygons = [
        np.split(points, offsets[1:-1]) for points, offsets in zip(*contours.filled(0, plan.max_cv95_pct), strict=True)
    ]
    regions = []
    for rings in polygons:
        x, y = np.vstack([ring[:-1] for ring in rings]).T
        next_x, next_y = np.vstack([ring[1:] for ring in rings]).T
        slivers = (x * next_y - next_x * y) / 2
        regions.append((abs(slivers.sum()), *(slivers @ own / (3 * slivers.sum()) for own in (x + next_x, y + next_y))))
    figure = Figure(figsize=(8, 6.8), layout="constrained")
    axis = figure.add_subplot(aspect="equal", xlabel="East of the stack (m)", ylabel="North of the stack (m)")
    _colours(figure, axis, (axis_m, axis_m), ground, plan.max_cv95_pct)
    axis.plot(0, 0, "^", color="#b3261e")
    axis.set_title(f"Where the camera may stand; the line is {plan.max_cv95_pct:g} %", fontsize=10)
    table = pd.DataFrame(sorted(regions, reverse=True), columns=["area_m2", "centre_east_m", "centre_north_m"])
    return table, figure, _kml(plan, polygons)


def make_plan(plan: Plan, folder: Path) -> Findings:
    """The worst case over the period and the skies."""
    suns = _suns(plan)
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
        tables["positions"], figures["map"], texts["positions.kml"] = _positions(
            plan, cv95, plan.stack_height_m, plan.max_distance_m
        )
        summary.append(f"The camera may stand on {tables['positions']['area_m2'].sum():,.0f} m2; see positions.kml.")
    outdates = ("positions.csv", "positions.kml", "map.png")
    return write_findings(Findings(folder, tables, summary), figures, "Modelled skies and soot", texts, outdates)
