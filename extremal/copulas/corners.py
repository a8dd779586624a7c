"""A copula's mass on a box, by inclusion and exclusion over the box's corners.

The terms are near 1 and their sum may be tiny. Where floats cancel, long decimals take over.
"""

import decimal
import itertools
import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from extremal.errors import InputError
from extremal.support.log_space import log_of
from extremal.support.sides import Sides
from extremal_solvers.runtime.arrays import EPSILON, Floats, blocks

#: A cdf at positive levels, to the precision of the current decimal context.
DecimalCdf = Callable[[Sequence[Decimal]], Decimal]

# A box then has a million corners.
_MOST_SIDES = 20
# A box in decimals takes seconds at this many sides, and twice as long with each further one.
_MOST_DECIMAL_SIDES = 12
# Levels held at a time: 8 MB.
_BLOCK_LEVELS = 2**20
# A sum is kept if rounding leaves it this many digits.
_DIGITS_KEPT = 9
# The precisions that are tried. At the last, one corner takes about a second.
_PRECISIONS = (40, 100, 300, 1000, 3000)
# Without decimals, a sum that is left with fewer digits than this brings a warning.
_FEW_DIGITS = 2


def log_mass_by_corners(
    cdf: Callable[[Floats], Floats], decimal_cdf: DecimalCdf | None, sides: Sides
) -> Floats:
    count, size = sides.mass.shape
    if size > _MOST_SIDES:
        raise InputError(
            f"A box has 2^J corners, so under this copula J must be at most {_MOST_SIDES}, "
            f"not {size}. Estimate the probability by sampling."
        )
    # A row for each corner, which is true where it takes the lower end of a side.
    is_lower = np.indices([2] * size, dtype=np.int8).reshape(size, -1).T == 1
    signs = np.where(is_lower.sum(axis=1) % 2 == 0, 1, -1)
    masses, rounding = np.empty(count), np.empty(count)
    for rows in blocks(count, _BLOCK_LEVELS // is_lower.size):
        corners = np.where(is_lower, sides.below[rows, None], sides.at_most[rows, None])
        terms = cdf(np.exp(corners))
        masses[rows] = terms @ signs
        rounding[rows] = EPSILON * terms.sum(axis=1)

    logs = log_of(np.maximum(masses, 0))
    if decimal_cdf is not None and size <= _MOST_DECIMAL_SIDES:
        for row in np.flatnonzero(masses <= 10**_DIGITS_KEPT * rounding):
            logs[row] = _in_decimals(decimal_cdf, sides[row])
    elif (is_lost := masses <= 10**_FEW_DIGITS * rounding).any():
        warnings.warn(
            f"{is_lost.sum():,} of these probabilities are lost in rounding under this copula. "
            f"They are only known to be below {10**_FEW_DIGITS * rounding[is_lost].max():.0e}.",
            stacklevel=5,
        )
    return logs


def _in_decimals(cdf: DecimalCdf, box: Sides) -> float:
    for digits in _PRECISIONS:
        with decimal.localcontext(prec=digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
            lows = map(_level, box.below, box.at_least)
            highs = map(_level, box.at_most, box.above)
            ends = [((low, -1), (high, 1)) for low, high in zip(lows, highs, strict=True)]
            mass = Decimal(0)
            for corner in itertools.product(*ends):
                levels, signs = zip(*corner, strict=True)
                if min(levels) > 0:
                    mass += (-1) ** signs.count(-1) * cdf(levels)
            rounding = 2 ** len(ends) * Decimal(10) ** -digits
            if mass > 10**_DIGITS_KEPT * 1000 * rounding:  # A cdf takes up to 1000 roundings.
                return float(mass.ln())
    raise InputError(
        f"The probability of a row is below 1e-{_PRECISIONS[-1] - 20}, which is too small to "
        "work out under this copula. Leave that row out."
    )


def _level(from_zero: float, from_one: float) -> Decimal:
    if from_zero <= from_one:
        return Decimal(from_zero).exp()
    return 1 - Decimal(from_one).exp()
