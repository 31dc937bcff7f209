"""Molecules by their formulas."""

import re
from functools import cache
from typing import NamedTuple

_ATOM_G_PER_MOL = {"C": 12.011, "H": 1.008, "N": 14.007, "O": 15.999, "S": 32.06, "F": 18.998}
_FORMULA = re.compile(r"(?:(?:N|I|ISO|NEO)[-_]?(?=C\d))?((?:[CHNOSF](?:[1-9]\d?)?)+)")


class Species(NamedTuple):
    formula: str  # in capitals, without an isomer's prefix
    carbon: int
    hydrogen: int
    g_per_mol: float

    @property
    def is_hydrocarbon(self) -> bool:
        return bool(re.fullmatch(r"C\d*H\d+", self.formula))


@cache
def species(name: str) -> Species:
    """Case does not matter. NOx is weighed as NO2, as emission limits are.

    >>> species("i-C4H10")[:3], round(species("nox").g_per_mol)
    (('C4H10', 4, 10), 46)
    """
    name = name.strip().upper()
    if name == "NOX":
        return species("NO2")._replace(formula=name)
    atoms = dict.fromkeys(_ATOM_G_PER_MOL, 0)
    for atom, count in re.findall(r"(\D)(\d*)", match[1]) if (match := _FORMULA.fullmatch(name)) else []:
        atoms[atom] += int(count or 1)
    carbon, hydrogen = atoms["C"], atoms["H"]
    if not match or (carbon and hydrogen > 2 * carbon + 2 + atoms["N"]) or (not atoms["N"] and hydrogen % 2):
        raise ValueError(f"'{name}' is not a formula. Write it like CO2, CH4, C2H4 or iC4H10")
    return Species(match[1], carbon, hydrogen, sum(_ATOM_G_PER_MOL[atom] * count for atom, count in atoms.items()))
