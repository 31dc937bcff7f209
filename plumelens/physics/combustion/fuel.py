"""Properties of a mixture of hydrocarbons, nitrogen and carbon dioxide."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from plumelens.physics.combustion.species import Species, species

AIR_G_PER_MOL = 28.96
_CARBON_G_PER_MOL, _HYDROGEN_G_PER_MOL = 12.011, 1.008
_CO2_G_PER_MOL, _N2_G_PER_MOL, _O2_G_PER_MOL, _WATER_G_PER_MOL = 44.009, 28.014, 31.998, 18.015
GAS_CONSTANT_J_PER_MOL_K = 8.314462

# Standard enthalpies of formation at 25 C. The alkanes are gases with straight chains, from methane
# up; branching changes a heating value by under 0.7 %.
_CO2_KJ_PER_MOL, _STEAM_KJ_PER_MOL, _WATER_KJ_PER_MOL = -393.51, -241.83, -285.83
_ALKANE_KJ_PER_MOL = (-74.6, -84.0, -103.8, -125.7, -146.9, -166.9)
_FURTHER_CH2_KJ_PER_MOL = -20.7

_UNSATURATED_KJ_PER_MOL = {"C2H2": 227.4, "C2H4": 52.4, "C6H6": 82.9, "C7H8": 50.4, "C8H10": 18.0}
_PER_DOUBLE_BOND_KJ_PER_MOL = 122.0  # for any other; good to about 2 % of its heating value
_SUM_TOLERANCE_PCT = 1.0


def _formation_kj_per_mol(kind: Species) -> float:
    tabulated = min(kind.carbon, len(_ALKANE_KJ_PER_MOL))
    alkane = _ALKANE_KJ_PER_MOL[tabulated - 1] + (kind.carbon - tabulated) * _FURTHER_CH2_KJ_PER_MOL
    double_bonds = kind.carbon + 1 - kind.hydrogen // 2
    return _UNSATURATED_KJ_PER_MOL.get(kind.formula, alkane + double_bonds * _PER_DOUBLE_BOND_KJ_PER_MOL)


@dataclass(frozen=True)
class Fuel:
    """A fuel gas in mole fractions.

    >>> methane = Fuel.from_mol_pct({"CH4": 100})
    >>> round(methane.lhv_mj_per_kg, 1), round(methane.co2_kg_per_kg, 2)
    (50.0, 2.74)
    """

    hydrocarbons: Mapping[str, float]  # by formula
    co2: float = 0.0
    n2: float = 0.0

    @classmethod
    def from_mol_pct(cls, mol_pct: Mapping[str, float]) -> Self:
        """From a gas analysis. A sum within 1 % of 100 is normalised; any other is refused."""
        total_pct = sum(mol_pct.values())
        if min(mol_pct.values(), default=0) < 0:
            raise ValueError("a share is negative. Give each species in mole percent")
        if not abs(total_pct - 100) <= _SUM_TOLERANCE_PCT:
            raise ValueError(f"the shares add up to {total_pct:g}, not 100. Give every species, in mole percent")
        shares = {"CO2": 0.0, "N2": 0.0}
        for name, share_pct in mol_pct.items():
            kind = species(name)
            if not kind.is_hydrocarbon and kind.formula not in ("CO2", "N2"):
                raise ValueError(f"'{name}' is not a hydrocarbon, N2 or CO2. Use formulas such as CH4, C2H4, iC4H10")
            shares[kind.formula] = shares.get(kind.formula, 0.0) + share_pct / total_pct
        co2, n2 = shares.pop("CO2"), shares.pop("N2")
        if not any(shares.values()):
            raise ValueError("the gas holds nothing that burns. Add its hydrocarbons")
        return cls(shares, co2, n2)

    @property
    def methane(self) -> float:
        return self.hydrocarbons.get("CH4", 0.0)

    @property
    def hydrocarbon_total(self) -> float:
        return sum(self.hydrocarbons.values())

    @property
    def carbon(self) -> float:
        """Moles of carbon bound in hydrocarbons, per mole of fuel."""
        return sum(species(name).carbon * share for name, share in self.hydrocarbons.items())

    @property
    def hydrogen(self) -> float:
        """Moles of hydrogen atoms per mole of fuel."""
        return sum(species(name).hydrogen * share for name, share in self.hydrocarbons.items())

    @property
    def molar_mass_g_per_mol(self) -> float:
        burnable = self.carbon * _CARBON_G_PER_MOL + self.hydrogen * _HYDROGEN_G_PER_MOL
        return burnable + self.co2 * _CO2_G_PER_MOL + self.n2 * _N2_G_PER_MOL

    def density_kg_per_m3(self, temperature_k: float = 288.15, pressure_pa: float = 101325.0) -> float:
        """As an ideal gas."""
        return self.molar_mass_g_per_mol * 1e-3 * pressure_pa / (GAS_CONSTANT_J_PER_MOL_K * temperature_k)

    @property
    def lhv_mj_per_kg(self) -> float:
        return self._heating_value_mj_per_kg(_STEAM_KJ_PER_MOL)

    @property
    def hhv_mj_per_kg(self) -> float:
        return self._heating_value_mj_per_kg(_WATER_KJ_PER_MOL)

    @property
    def oxygen_kg_per_kg(self) -> float:
        """Needed for complete combustion."""
        return (self.carbon + self.hydrogen / 4) * _O2_G_PER_MOL / self.molar_mass_g_per_mol

    @property
    def co2_kg_per_kg(self) -> float:
        """Emitted in complete combustion, the fuel's own CO2 included."""
        return (self.carbon + self.co2) * _CO2_G_PER_MOL / self.molar_mass_g_per_mol

    @property
    def water_kg_per_kg(self) -> float:
        return self.hydrogen / 2 * _WATER_G_PER_MOL / self.molar_mass_g_per_mol

    def _heating_value_mj_per_kg(self, water_kj_per_mol: float) -> float:
        reactants = sum(share * _formation_kj_per_mol(species(name)) for name, share in self.hydrocarbons.items())
        products = self.carbon * _CO2_KJ_PER_MOL + self.hydrogen / 2 * water_kj_per_mol
        return (reactants - products) / self.molar_mass_g_per_mol
