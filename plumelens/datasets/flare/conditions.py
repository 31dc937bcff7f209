"""Operating conditions: as physical quantities and as model input."""

import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.flare.air_check import check_air
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.table_files import column_key
from plumelens.errors import InputError
from plumelens.physics.combustion import correlations
from plumelens.views import Views

Scalings = dict[str, dict[str, float]]  # by column: positive ones are logged, others divided by their range

_FLARE_CONDITIONS = ("air_t_per_h", "wind_m_per_s", "gas_g_per_s", "diameter_in", "pilot", "windshield")
# Measured in the exhaust, so they would hand the label to a model of the conditions.
_OUTCOME_PREFIXES = ("ce_", "de_", "ci_", "di_", "dilution")


def checked_numbers(
    campaign: Campaign,
    column: str,
    *,
    positive: bool = False,
    at_least: float = 0.0,
    at_most: float = np.inf,
    noise: float = 0.0,
) -> Array:
    """A column that cannot be negative by more than `noise`."""
    values = campaign.points.numbers(column)
    for row in np.flatnonzero((values <= 0 if positive else values < at_least - noise) | (values > at_most)):
        allowed = ("above 0" if positive else f"{at_least:g} or more") + (
            f" and at most {at_most:g}" if at_most < np.inf else ""
        )
        raise InputError(
            f"{campaign.place(row)}: {column} is {values[row]:g}, which is impossible. It must be {allowed}; "
            "leave the cell empty if there is no value."
        )
    return values


def air_t_per_h(campaign: Campaign, *, positive: bool = False) -> Array:
    """As metered, or as the campaign's air check corrects it."""
    metered = checked_numbers(campaign, "air_t_per_h", positive=positive)
    if not (campaign.settings.air_check and campaign.settings.air_check.correct):
        return metered
    check = check_air(campaign)
    return check.slope * metered + check.intercept_t_per_h


def wind_m_per_s(campaign: Campaign) -> Array | None:
    if "wind_m_per_s" in campaign.points:
        return checked_numbers(campaign, "wind_m_per_s")
    if "air_t_per_h" in campaign.points and campaign.settings.wind_area_m2:
        return correlations.wind_speed_m_per_s(air_t_per_h(campaign), campaign.settings.wind_area_m2)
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


def _input_columns(campaign: Campaign, *, any_will_do: bool) -> list[str]:
    """Those under 'conditions', or else a flare's usual ones, or else any that are not outcomes."""
    points, settings = campaign.points, campaign.settings
    targets = {column_key(target) for target in settings.targets}
    if settings.conditions:
        for column in targets & {column_key(column) for column in settings.conditions}:
            raise InputError(f"{campaign.path}: '{column}' is under both 'targets' and 'conditions'. Remove one.")
        return settings.conditions
    usual = [column for column in _FLARE_CONDITIONS if column in points and column not in targets]
    if usual or not any_will_do:
        return usual
    return [
        column
        for column in points.cells
        if column not in {"id", column_key(settings.group), *targets}
        and not column.endswith(("_ppm", "_std"))
        and not column.startswith((*_OUTCOME_PREFIXES, *(f"{target}_" for target in targets)))
        and points.is_numeric(column)
    ]


def _scalings(campaign: Campaign, columns: list[str]) -> Scalings:
    scalings = {}
    for column in columns:
        values = campaign.points.numbers(column)
        least, most = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
        # Either way the unit drops out, so that one limit on what is unfamiliar suits every column.
        scalings[column] = (
            {"log_from": float(least) / 10}
            if 0 < least < np.inf
            else {"range": float(most - least) if most > least else 1.0}
        )
    return scalings


def _as_input(campaign: Campaign, scalings: Scalings) -> Array:
    columns = []
    for column, scaling in scalings.items():
        values = checked_numbers(campaign, column) if column in _FLARE_CONDITIONS else campaign.points.numbers(column)
        columns.append(
            values / scaling["range"] if "range" in scaling else np.log(np.maximum(values, scaling["log_from"]))
        )
    return np.column_stack(columns)


def choose_conditions(campaign: Campaign) -> Scalings:
    """The input columns, each with its scaling."""
    if not (columns := _input_columns(campaign, any_will_do=True)):
        raise InputError(
            f"{campaign.path}: '--model conditions' needs numeric columns other than the targets. "
            "List them under 'conditions'."
        )
    return _scalings(campaign, columns)


def flare_conditions(campaign: Campaign) -> Array | None:
    """(points, conditions), if the campaign lists its conditions or has a flare's usual ones."""
    columns = _input_columns(campaign, any_will_do=False)
    return _as_input(campaign, _scalings(campaign, columns)) if columns else None


def condition_views(campaign: Campaign, scalings: Scalings) -> Views:
    """A view of each point whose conditions are all filled in."""
    features = _as_input(campaign, scalings)
    complete = np.flatnonzero(np.isfinite(features).all(axis=1))
    return Views.single(complete, features[complete])
