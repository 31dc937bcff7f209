"""CE and DE labels, with their uncertainty, from a campaign's gas readings."""

import logging

import numpy as np
import pandas as pd

from plumelens.arrays import Array
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.conditions import buoyancy_factors, checked_numbers, is_on
from plumelens.errors import InputError, first_few, suggest
from plumelens.physics.combustion import efficiency
from plumelens.physics.combustion.analyzer import reading_std_ppm
from plumelens.physics.combustion.efficiency import Gases
from plumelens.physics.combustion.fuel import Fuel
from plumelens.physics.uncertainty import coverage_factor, propagate

log = logging.getLogger(__name__)

_ANALYZER_METHODS = {"m1e": efficiency.m1e, "m1a": efficiency.m1a}
_METERED_METHODS = {"m2e": efficiency.m2e, "m2a": efficiency.m2a}
_SPECIES = ("CH4", "CO2", "CO")  # in the order of Gases
_IMPOSSIBLE_STDS = 4.0
_MAX_CO2_PPM = 250_000  # dry exhaust of air-fed alkanes stays far below this


def _measurements(campaign: Campaign, metered: bool) -> tuple[dict[str, Array], dict[str, Array]]:
    """The measured inputs by name, and their standard uncertainties."""
    instruments = campaign.settings.instruments
    values, stds = {}, {}
    for species in _SPECIES:
        ambient_ppm = np.full(len(campaign.points), getattr(campaign.settings.ambient_ppm, species))
        ranges_ppm = getattr(instruments.analyzer_ranges_ppm, species)
        column = f"{species.lower()}_ppm"
        if metered and species == "CO2":  # method 2 does without this reading
            reading_ppm = ambient_ppm
        else:
            zero_noise_ppm = _IMPOSSIBLE_STDS * min(ranges_ppm) * instruments.analyzer_full_scale_pct / 100
            reading_ppm = checked_numbers(
                campaign, column, noise=zero_noise_ppm, at_most=_MAX_CO2_PPM if species == "CO2" else 1e6
            )
        over_range = [campaign.ids[row] for row in np.flatnonzero(reading_ppm > max(ranges_ppm))]
        if over_range:
            log.warning(
                "%s: %s is above the analyzer's top range (%g ppm) at point %s.",
                *(campaign.points.path, column, max(ranges_ppm), first_few(over_range)),
            )
        for name, ppm in ((species, reading_ppm), (f"ambient_{species}", ambient_ppm)):
            values[name] = ppm
            if name == species or ppm.any():  # a background of zero is an assumption, not a reading
                stds[name] = reading_std_ppm(ppm, ranges_ppm, instruments.analyzer_full_scale_pct)
    if metered:
        values["air"] = checked_numbers(campaign, "air_t_per_h", positive=True)
        values["gas"] = checked_numbers(campaign, "gas_g_per_s")
        if "pilot_gas_g_per_s" in campaign.points:
            pilot = checked_numbers(campaign, "pilot_gas_g_per_s")
            values["gas"] = values["gas"] + np.where(np.isnan(pilot) & ~is_on(campaign, "pilot"), 0, pilot)
        stds["air"] = values["air"] * instruments.air_flow_pct / 100
        stds["gas"] = values["gas"] * instruments.gas_flow_pct / 100
    return values, stds


def _fuel(campaign: Campaign) -> Fuel:
    for key in ("gas_mol_pct", "ambient_ppm"):
        if getattr(campaign.settings, key) is None:
            raise InputError(f"{campaign.path}: '{key}' is missing, and labels from gas readings need it. Add it.")
    fuel = campaign.fuel
    if fuel is None or not fuel.methane:
        raise InputError(
            f"{campaign.path}, 'gas_mol_pct': these methods trace unburnt fuel by its methane, and this gas has "
            "none. Give ce_pct and de_pct columns instead."
        )
    return fuel


def _refuse_impossible(campaign: Campaign, values: dict[str, Array], stds: dict[str, Array], result: Array) -> None:
    """Noise may take a reading a little past a physical limit; far past it is a mistake."""
    complete = np.isfinite(list(values.values())).all(axis=0)
    ce_pct, _, dilution = result
    problems = {
        f"{species.lower()}_ppm is well below its ambient value": (
            values[f"ambient_{species}"] - values[species] > _IMPOSSIBLE_STDS * stds[species]
        )
        for species in _SPECIES
    }
    problems["the readings and flows show no fuel diluted in air"] = complete & ~((dilution > 0) & (dilution < 1e9))
    problems["the readings give a combustion efficiency below zero"] = ce_pct < -_IMPOSSIBLE_STDS * stds["ce"]
    for problem, rows in problems.items():
        if rows.any():
            raise InputError(
                f"{campaign.place(int(rows.argmax()))}: {problem}, which is impossible. Check that the readings "
                f"are in ppm and in the right columns, and check 'ambient_ppm' in {campaign.path.name}."
            )


def label_points(campaign: Campaign, method: str = "m1e", level: float = 0.95) -> pd.DataFrame:
    """A row for each point: CE and DE with intervals, the dilution and the buoyancy factor."""
    method = method.lower()
    methods = [*_ANALYZER_METHODS, *_METERED_METHODS]
    if method not in methods:
        raise InputError(f"Unknown method '{method}'. Choose from: {', '.join(methods)}.")
    fuel = _fuel(campaign)
    values, stds = _measurements(campaign, metered=method in _METERED_METHODS)

    def balance(**given: Array) -> Array:
        exhaust = Gases(*(given[species] for species in _SPECIES))
        ambient = Gases(*(given[f"ambient_{species}"] for species in _SPECIES))
        if method in _ANALYZER_METHODS:
            return np.array(_ANALYZER_METHODS[method](fuel, exhaust, ambient))
        dilution = efficiency.metered_dilution(fuel, given["air"], given["gas"])
        return np.array(_METERED_METHODS[method](fuel, exhaust, ambient, dilution))

    with np.errstate(divide="ignore", invalid="ignore"):
        result, result_std = propagate(balance, values, stds)
    _refuse_impossible(campaign, values, {**stds, "ce": result_std[0]}, result)

    table = pd.DataFrame({"id": campaign.ids})
    de_pct = np.clip(result[1], 0, 100)
    for name, pct, std in (
        ("ce_pct", np.clip(result[0], 0, de_pct), result_std[0]),
        ("de_pct", de_pct, result_std[1]),
    ):
        half_width = coverage_factor(level) * std
        table[name], table[f"{name}_std"] = pct, std
        table[f"{name}_low"], table[f"{name}_high"] = np.clip([pct - half_width, pct + half_width], 0, 100)
    table["dilution"], table["dilution_std"] = result[2], result_std[2]
    if (buoyancy := buoyancy_factors(campaign)) is not None:
        table["buoyancy_factor"] = buoyancy
    unlabelled = table["id"][table["ce_pct"].isna()]
    if len(unlabelled):
        log.warning("%s: point %s lacks a reading and gets no label.", campaign.points.path, first_few(unlabelled))
    return table


def target_values(campaign: Campaign) -> Array:
    """(points, targets): from the table's own columns, or for CE and DE from the gas readings."""
    targets, points = campaign.settings.targets, campaign.points
    columns, labels = {}, None
    for target in targets:
        is_efficiency = target in ("ce_pct", "de_pct")
        if target in points:
            columns[target] = _given_efficiency(campaign, target) if is_efficiency else points.numbers(target)
        elif is_efficiency:
            labels = label_points(campaign) if labels is None else labels
            columns[target] = labels[target].to_numpy()
        else:
            raise InputError(
                f"{campaign.path}, 'targets': {points.path.name} has no column '{target}'. "
                f"{suggest(target, [*points.cells, 'ce_pct', 'de_pct'])}"
            )
    if {"ce_pct", "de_pct"} <= columns.keys():
        for row in np.flatnonzero(columns["ce_pct"] > columns["de_pct"] + 1e-6):
            raise InputError(f"{campaign.place(row)}: ce_pct exceeds de_pct, which is impossible. Are they swapped?")
    return np.column_stack(list(columns.values()))


def _given_efficiency(campaign: Campaign, column: str) -> Array:
    pct = checked_numbers(campaign, column, at_most=100)
    if np.isfinite(pct).any() and np.nanmax(pct) <= 1:
        raise InputError(f"{campaign.points.path}, column '{column}': no value is above 1. Give it in percent.")
    return pct
