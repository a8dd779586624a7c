"""The table of families. A new family is a module in this folder and an entry here."""

from extremal.calibration.families import common_shock, extreme, gaussian, lattice
from extremal.calibration.families.base import CouplingFamily

#: A method that tries several families takes them in this order.
FAMILIES = {
    family.name: family
    for family in (extreme.FAMILY, gaussian.FAMILY, lattice.FAMILY, common_shock.FAMILY)
}
METHODS = (
    *dict.fromkeys(name for family in FAMILIES.values() for name in family.part_of),
    *FAMILIES,
)


def families_of(method: str) -> list[CouplingFamily]:
    return [family for family in FAMILIES.values() if method in (family.name, *family.part_of)]
