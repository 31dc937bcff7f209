"""Each labelling method as a function of a campaign's measured inputs, ready for propagating their uncertainty."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plumelens.arrays import Array
from plumelens.datasets.flare.campaign import Campaign
from plumelens.datasets.flare.conditions import air_t_per_h, checked_numbers, is_on
from plumelens.errors import InputError, first_few
from plumelens.physics.combustion import efficiency, plume
from plumelens.physics.combustion.analyzer import reading_std_ppm
from plumelens.physics.combustion.fuel import Fuel
from plumelens.physics.combustion.species import species

log = logging.getLogger(__name__)

_ANALYZER_METHODS = {"m1e": efficiency.m1e, "m1a": efficiency.m1a}
_METERED_METHODS = {"m2e": efficiency.m2e, "m2a": efficiency.m2a}
METHODS = [*_ANALYZER_METHODS, *_METERED_METHODS, "general", "tracer", *plume.OLDER_METHODS]
IMPOSSIBLE_STDS = 4.0
_DEFAULT_RANGES_PPM = {"CO2": [1000.0, 10000.0], "CH4": [100.0, 1000.0], "CO": [50.0, 500.0]}  # Lartigue's Table 6
_MAX_CO2_PPM = 250_000  # the exhaust of air-fed hydrocarbons stays far below this
_WATER_ROUNDS = 5
_SOOT_KG_PER_M3 = (1860.0, 75.6)  # with its standard uncertainty, as Corbin and Johnson take them
Results = dict[str, Array]


@dataclass
class Inputs:
    """Measured values and their standard uncertainties, named as in the budget."""

    campaign: Campaign
    values: dict[str, Array] = field(default_factory=dict)
    stds: dict[str, Array] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)  # the formula of each reading

    def add(self, name: str, value: Array | float, std: Array | float) -> None:
        """A column `<name>_std`, such as an average's scatter, adds to the instrument's own uncertainty."""
        points = self.campaign.points
        if f"{name}_std" in points:
            std = np.hypot(std, np.nan_to_num(checked_numbers(self.campaign, f"{name}_std")))
        self.values[name] = np.broadcast_to(value, len(points))
        if np.any(std):
            self.stds[name] = np.broadcast_to(std, len(points))

    def add_flow(self, name: str, flow: Array, pct: float) -> None:
        self.add(name, flow, flow * pct / 100)

    def add_gas_flow(self) -> None:
        campaign, flow = self.campaign, checked_numbers(self.campaign, "gas_g_per_s")
        if "pilot_gas_g_per_s" in campaign.points:
            pilot = checked_numbers(campaign, "pilot_gas_g_per_s")
            flow = flow + np.where(np.isnan(pilot) & ~is_on(campaign, "pilot"), 0, pilot)
        self.add_flow("gas_g_per_s", flow, campaign.settings.instruments.gas_flow_pct)

    def add_reading(
        self, column: str, formula: str, default_ranges: dict[str, list[float]], *, read: bool = True
    ) -> None:
        campaign, instruments = self.campaign, self.campaign.settings.instruments
        ranges_ppm, ambient = (
            (default_ranges | instruments.analyzer_ranges_ppm).get(formula),
            campaign.settings.ambient_ppm or {},
        )

        def std_ppm(ppm: Array) -> Array:
            if ranges_ppm:
                return reading_std_ppm(ppm, ranges_ppm, instruments.analyzer_full_scale_pct)
            return np.maximum(ppm * instruments.reading_pct / 100, instruments.detection_limit_ppm)

        by_point = f"ambient_{formula.lower()}_ppm"
        if formula in ("CO2", "CH4") and formula not in ambient:
            raise InputError(f"{campaign.path}: 'ambient_ppm.{formula}' is missing, and {column} needs it. Add it.")
        ambient_ppm = ambient.get(formula, 1e6 * plume.AIR_OXYGEN if formula == "O2" else 0.0)
        reading_ppm = ambient_by_point = np.full(len(campaign.points), ambient_ppm)
        if by_point in campaign.points:
            reading_ppm = ambient_by_point = np.nan_to_num(checked_numbers(campaign, by_point), nan=ambient_ppm)
        if read:
            most_ppm, noise_ppm = (
                _MAX_CO2_PPM if formula == "CO2" else 1e6,
                IMPOSSIBLE_STDS * float(std_ppm(np.array(0.0))),
            )
            reading_ppm = checked_numbers(campaign, column, noise=noise_ppm, at_most=most_ppm)
        if ranges_ppm and len(over := np.flatnonzero(reading_ppm > max(ranges_ppm))):
            log.warning(
                "%s: %s is above the analyzer's top range (%g ppm) at point %s.",
                *(campaign.points.path, column, max(ranges_ppm), first_few(campaign.ids[row] for row in over)),
            )
        self.add(column, reading_ppm, std_ppm(reading_ppm))
        if formula not in self.columns.values():  # a background of zero is an assumption, not a reading
            self.add(by_point, ambient_by_point, std_ppm(ambient_by_point) * (ambient_by_point > 0))
        self.columns[column] = formula


def _lartigue(inputs: Inputs, fuel: Fuel, method: str, wet: bool) -> Callable[..., Results]:
    campaign, metered = inputs.campaign, method in _METERED_METHODS
    if not fuel.methane:
        raise InputError(
            f"{campaign.path}, 'gas_mol_pct': method {method} traces unburnt fuel by its methane, and this gas has "
            "none. Use --method general."
        )
    for formula in ("CH4", "CO2", "CO"):  # in the order of Gases; method 2 does without the CO2 reading
        inputs.add_reading(
            f"{formula.lower()}_ppm", formula, _DEFAULT_RANGES_PPM, read=not (metered and formula == "CO2")
        )
    if metered:
        inputs.add_flow("air_t_per_h", air_t_per_h(campaign, positive=True), campaign.settings.instruments.air_flow_pct)
        inputs.add_gas_flow()

    def balance(**given: Array) -> Results:
        ambient, drying = efficiency.Gases(*(given[f"ambient_{column}"] for column in inputs.columns)), np.array(1.0)
        for _ in range(_WATER_ROUNDS if wet else 1):
            exhaust = efficiency.Gases(*(given[column] * drying for column in inputs.columns))
            if metered:
                dilution = efficiency.metered_dilution(fuel, given["air_t_per_h"], given["gas_g_per_s"])
                result = _METERED_METHODS[method](fuel, exhaust, ambient, dilution)
            else:
                result = _ANALYZER_METHODS[method](fuel, exhaust, ambient)
            drying = efficiency.wet_over_dry_moles(fuel, result) if wet else drying
        return result._asdict()

    return balance


def _add_plume_inputs(inputs: Inputs, fuel: Fuel) -> None:
    campaign, points = inputs.campaign, inputs.campaign.points
    for column in dict.fromkeys(["co2_ppm", *(name for name in points.cells if name.endswith("_ppm"))]):
        if not column.startswith(("tracer", "ambient_", "h2o_")):
            try:
                inputs.add_reading(column, species(column.removesuffix("_ppm")).formula, {})
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{points.path}, column '{column}': {error}, or rename the column.") from error
    if unmeasured := [name for name in [*fuel.hydrocarbons, "CO"] if name not in inputs.columns.values()]:
        log.warning(
            "%s: %s is not measured and counts as absent, which flatters CE.", points.path, first_few(unmeasured)
        )
    if ignored := [name for name in points.cells if name.endswith("_ppb") and name != "soot_volume_ppb"]:
        log.warning(
            "%s: %s is not used. Give gases in ppm, and soot as soot_volume_ppb.", points.path, first_few(ignored)
        )
    if "soot_volume_ppb" in points:
        inputs.add_flow(
            "soot_volume_ppb", checked_numbers(campaign, "soot_volume_ppb"), campaign.settings.instruments.soot_pct
        )
        inputs.add("soot_kg_per_m3", *_SOOT_KG_PER_M3)
        inputs.add("sample_temperature_k", checked_numbers(campaign, "sample_temperature_k", at_least=200), 2.2)
        inputs.add("pressure_pa", checked_numbers(campaign, "pressure_pa", at_least=30_000), 15.0)


def _add_tracer_inputs(inputs: Inputs) -> None:
    campaign, settings = inputs.campaign, inputs.campaign.settings
    for key, needed in (("tracer", True), ("liquid", "liquid_g_per_s" in campaign.points)):
        if needed and not getattr(settings, key):
            raise InputError(f"{campaign.path}: '{key}' is missing. Give its formula, such as C2H2 or C7H16.")
    inputs.add_flow(
        "tracer_g_per_s",
        checked_numbers(campaign, "tracer_g_per_s", positive=True),
        settings.instruments.tracer_flow_pct,
    )
    inputs.add_flow(
        "tracer_ppm", checked_numbers(campaign, "tracer_ppm", positive=True), settings.instruments.tracer_reading_pct
    )
    known = "tracer_background_ppm" in campaign.points
    background_ppm = checked_numbers(campaign, "tracer_background_ppm") if known else np.array(0.0)
    inputs.add_flow("tracer_background_ppm", background_ppm, settings.instruments.tracer_reading_pct)
    if settings.liquid:
        inputs.add_flow(
            "liquid_g_per_s", checked_numbers(campaign, "liquid_g_per_s"), settings.instruments.gas_flow_pct
        )


def _fractions(inputs: Inputs, given: Results, wetting: Array | float) -> tuple[Results, Results]:
    found: Results = {}
    for column, formula in inputs.columns.items():  # isomers add up
        found[formula] = found.get(formula, 0) + given[column] * (1e-6 * wetting)
    ambient = {formula: 1e-6 * given[f"ambient_{formula.lower()}_ppm"] for formula in found}
    if "soot_volume_ppb" in given:
        sample = (given[name] for name in ("soot_kg_per_m3", "sample_temperature_k", "pressure_pa"))
        found[plume.SOOT] = plume.soot_fraction(1e-9 * given["soot_volume_ppb"], *sample)
    return found, ambient


def _plume_results(fuel: Fuel, result: plume.Plume, liquid: plume.Liquid | None, gas_g_per_s: Array | None) -> Results:
    unburnt = result.carbon_in(hydrocarbons_only=True) + (result.fallout * liquid.kind.carbon if liquid else 0)
    results = {
        "ce_pct": 100 * result.produced["CO2"] / result.fuel_carbon,
        "de_pct": 100 * (1 - unburnt / result.fuel_carbon),
        "dilution": result.air,
    }
    for formula, share in fuel.hydrocarbons.items():
        if share and formula in result.produced:
            results[f"de_{formula.lower()}_pct"] = 100 * (1 - result.produced[formula] / share)
    moles = {name: own for name, own in result.produced.items() if name != "O2"}
    if "NOX" not in moles and (oxides := [moles[name] for name in ("NO", "NO2") if name in moles]):
        moles["NOX"] = sum(oxides)  # type: ignore[assignment]
    grams: dict[str, Any] = {
        "soot" if name == plume.SOOT else name.lower(): own * species(name).g_per_mol for name, own in moles.items()
    }
    fuel_g: Array | float = fuel.molar_mass_g_per_mol
    if liquid:
        grams["fallout"], fuel_g = result.fallout * liquid.kind.g_per_mol, fuel_g + liquid.moles * liquid.kind.g_per_mol
    results |= {f"{name}_g_per_kg": own * (1000 / fuel_g) for name, own in grams.items()}
    if gas_g_per_s is not None:
        gas_mol_per_s = gas_g_per_s / fuel.molar_mass_g_per_mol
        results["plume_mol_per_s"] = result.moles * gas_mol_per_s
        results |= {f"{name}_g_per_s": own * gas_mol_per_s for name, own in grams.items()}
    return results


def _corbin(inputs: Inputs, fuel: Fuel, method: str, wet: bool) -> Callable[..., Results]:
    settings = inputs.campaign.settings
    _add_plume_inputs(inputs, fuel)
    if method == "tracer" or (method == "general" and "gas_g_per_s" in inputs.campaign.points):
        inputs.add_gas_flow()
    if method == "tracer":
        _add_tracer_inputs(inputs)

    def solve(given: Results, wetting: Array | float) -> tuple[plume.Plume, plume.Liquid | None]:
        found, ambient = _fractions(inputs, given, wetting)
        if method != "tracer":
            return plume.by_carbon_balance(fuel, found, ambient), None
        seconds = fuel.molar_mass_g_per_mol / given["gas_g_per_s"]  # in which a mole of gas flows
        tracer_g, liquid = given["tracer_g_per_s"] * seconds, None
        readings = (1e-6 * wetting * given[name] for name in ("tracer_ppm", "tracer_background_ppm"))
        moles = plume.tracer_plume_moles(tracer_g / species(settings.tracer).g_per_mol, *readings)
        if settings.liquid:
            kind = species(settings.liquid)
            liquid = plume.Liquid(kind, given["liquid_g_per_s"] * seconds / kind.g_per_mol)
        return plume.by_tracer(fuel, found, ambient, moles, tracer_g, liquid), liquid

    def balance(**given: Array) -> Results:
        wetting: Array | float = 1.0
        result, liquid = solve(given, wetting)
        for _ in range(0 if wet else _WATER_ROUNDS):
            wetting = 1 - plume.water_moles(fuel, result, liquid) / result.moles
            result, liquid = solve(given, wetting)
        if method in plume.OLDER_METHODS:
            ce, de = plume.older_efficiencies(method, fuel, *_fractions(inputs, given, wetting))
            return {"ce_pct": 100 * ce, "de_pct": 100 * de, "dilution": result.air}
        results: dict[str, Any] = _plume_results(fuel, result, liquid, given.get("gas_g_per_s"))
        if method == "tracer":
            results["carbon_found_pct"] = 100 * result.carbon_in(hydrocarbons_only=False) / result.fuel_carbon
        return results

    return balance


def make_balance(campaign: Campaign, method: str, readings: str | None) -> tuple[Inputs, Callable[..., Results]]:
    """`readings` is wet, dry, or None for what the campaign says, or else what the method's authors used."""
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. Choose from: {', '.join(METHODS)}.")
    if readings not in (None, "wet", "dry"):
        raise InputError(f"Unknown readings '{readings}'. Choose wet or dry.")
    if not (fuel := campaign.fuel) or campaign.settings.ambient_ppm is None:
        key = "ambient_ppm" if fuel else "gas_mol_pct"
        raise InputError(f"{campaign.path}: '{key}' is missing, and labels from gas readings need it. Add it.")
    inputs, by_lartigue = Inputs(campaign), method in _ANALYZER_METHODS | _METERED_METHODS
    wet = (readings or campaign.settings.readings or ("dry" if by_lartigue else "wet")) == "wet"
    return inputs, (_lartigue if by_lartigue else _corbin)(inputs, fuel, method, wet)
