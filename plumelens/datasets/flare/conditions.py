"""Operating conditions: as physical quantities and as model input."""

import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.tables import column_key
from plumelens.errors import InputError
from plumelens.physics.combustion import correlations
from plumelens.views import Views

_FLARE_CONDITIONS = ("air_t_per_h", "wind_m_per_s", "gas_g_per_s", "diameter_in", "pilot", "windshield")
# Measured in the exhaust, so they would hand the label to a model of the conditions.
_OUTCOME_PREFIXES = ("ce_", "de_", "ci_", "di_", "dilution")


def checked_numbers(campaign: Campaign, column: str, *, positive: bool = False, at_most: float = np.inf) -> Array:
    """A column that cannot be negative."""
    values = campaign.points.numbers(column)
    for row in np.flatnonzero((values <= 0 if positive else values < 0) | (values > at_most)):
        allowed = ("above 0" if positive else "0 or more") + (f" and at most {at_most:g}" if at_most < np.inf else "")
        raise InputError(
            f"{campaign.place(row)}: {column} is {values[row]:g}, which is impossible. It must be {allowed}; "
            "leave the cell empty if there is no value."
        )
    return values


def wind_m_per_s(campaign: Campaign) -> Array | None:
    if "wind_m_per_s" in campaign.points:
        return checked_numbers(campaign, "wind_m_per_s")
    if "air_t_per_h" in campaign.points and campaign.settings.wind_area_m2:
        return correlations.wind_speed_m_per_s(checked_numbers(campaign, "air_t_per_h"), campaign.settings.wind_area_m2)
    return None


def diameter_m(campaign: Campaign) -> Array:
    return checked_numbers(campaign, "diameter_in", positive=True) * correlations.METRES_PER_INCH


def is_on(campaign: Campaign, column: str) -> Array:
    """A switch column; on throughout if the table has none."""
    return campaign.points.numbers(column) > 0 if column in campaign.points else np.ones(len(campaign.points), bool)


def buoyancy_factors(campaign: Campaign) -> Array | None:
    """None unless the campaign gives the wind, the gas flow, the diameter and the fuel."""
    wind, fuel = wind_m_per_s(campaign), campaign.fuel
    if wind is None or fuel is None or "gas_g_per_s" not in campaign.points or "diameter_in" not in campaign.points:
        return None
    diameter = diameter_m(campaign)
    exit_speed = correlations.exit_speed_m_per_s(fuel, checked_numbers(campaign, "gas_g_per_s"), diameter)
    return correlations.buoyancy_factor(wind, np.where(exit_speed > 0, exit_speed, np.nan), diameter)


def choose_conditions(campaign: Campaign) -> dict[str, float | None]:
    """The input columns, each with the least value whose logarithm is taken, or None to use it as it is."""
    points, settings = campaign.points, campaign.settings
    targets = {column_key(target) for target in settings.targets}
    columns = settings.conditions
    if columns is None:
        candidates = [
            column
            for column in points.cells
            if column not in {"id", *targets}
            and not column.endswith("_ppm")
            and not column.startswith((*_OUTCOME_PREFIXES, *(f"{target}_" for target in targets)))
            and points.is_numeric(column)
        ]
        columns = [column for column in candidates if column in _FLARE_CONDITIONS] or [
            column for column in candidates if column != column_key(settings.group)
        ]
    if not columns or targets & {column_key(column) for column in columns}:
        raise InputError(
            f"{campaign.path}: '--model conditions' needs numeric columns other than the targets. "
            "List them under 'conditions'."
        )
    least = {column: np.nanmin(points.numbers(column), initial=np.inf) for column in columns}
    return {column: float(value) / 10 if 0 < value < np.inf else None for column, value in least.items()}


def condition_views(campaign: Campaign, log_floors: dict[str, float | None]) -> Views:
    """A view of each point whose conditions are all filled in."""
    columns = []
    for column, floor in log_floors.items():
        physical = column in _FLARE_CONDITIONS
        values = checked_numbers(campaign, column) if physical else campaign.points.numbers(column)
        columns.append(values if floor is None else np.log(np.maximum(values, floor)))
    features = np.column_stack(columns)
    complete = np.flatnonzero(np.isfinite(features).all(axis=1))
    return Views.single(complete, features[complete])
