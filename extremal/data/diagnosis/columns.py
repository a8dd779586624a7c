"""Each column of a table against its own law in the model."""

from collections.abc import Sequence

import numpy as np

from extremal.couplings.base import Coupling
from extremal.data.monte_carlo import SLIGHT, band, expected
from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.continuous import Continuous
from extremal.marginals.curve import FURTHEST
from extremal.marginals.tables import is_integer
from extremal.support.display import some_names
from extremal.support.findings import Check, Picture
from extremal_solvers.runtime.arrays import Floats, Mask
from extremal_solvers.runtime.kernels import Kernel

# A column's distribution function is compared at these levels, which crowd into both tails.
_LEVELS = np.array([0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99])
_ADVICE = "Check that the columns are the model's, in its units. If so, fit the marginals again."


def unobserved(rows: Floats, names: Sequence[str]) -> str:
    """A remark on the columns that have no values. A table with nothing else is refused."""
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    if counts.max(initial=0) < 2:
        raise InputError(
            "No column of the data has two values, so there is nothing to check. Give a table "
            "that is not all missing."
        )
    empty = [name for name, count in zip(names, counts, strict=True) if not count]
    return f"The data has no value of {some_names(empty)}, which was not checked." if empty else ""


def cuts_of(rows: Floats) -> Floats:
    """Columns × cuts: some quantiles of each column, and a number just below each."""
    cuts = np.quantile(rows, _LEVELS, axis=0, method="lower").T
    return np.ascontiguousarray(np.hstack([cuts, np.nextafter(cuts, -np.inf)]))


def cuts_for(model: Coupling, reference: Floats) -> Floats:
    """Those of a sample of the model."""
    rows = reference.copy()
    for j in _guarded(model):
        # Its two last values at each end stand for extremes that were taken out on purpose.
        if len(values := model.marginals[j].values) > 5:
            rows[:, j] = rows[:, j].clip(values[2], values[-3])
    return cuts_of(rows)


def _guarded(model: Coupling) -> set[int]:
    """The components whose rare numbers were replaced."""
    return model._format.spread if model._format else set()


def shares_below(tables: Floats, cuts: Floats) -> Floats:
    """Tables × columns × cuts: the share of values up to each. A column with none has zeros."""
    counts = np.zeros((len(tables), *cuts.shape))
    _count_up_to(np.ascontiguousarray(tables, dtype=float), cuts, counts)
    given = np.count_nonzero(~np.isnan(tables), axis=1)
    return np.asarray(counts / np.maximum(given, 1)[:, :, None])


@Kernel
def _count_up_to(tables: Floats, cuts: Floats, counts: Floats) -> None:
    for table in range(tables.shape[0]):
        for row in range(tables.shape[1]):
            for j in range(tables.shape[2]):
                value = tables[table, row, j]
                for k in range(cuts.shape[1]):
                    counts[table, j, k] += value <= cuts[j, k]


def marginals_check(shares: Floats, both: Floats, names: Sequence[str], remark: str) -> Check:
    """The first of the `shares` are the data's. `both` holds it and one of the model's tables."""
    usual = expected(shares)
    beyond_slight = shares - np.clip(shares - usual, -SLIGHT, SLIGHT)
    # The arcsine of its root gives any share of n values the standard error 1 / (2√n).
    angles = np.arcsin(np.sqrt(beyond_slight.clip(0, 1))) - np.arcsin(np.sqrt(usual))
    sizes = np.count_nonzero(~np.isnan(both[0]), axis=0)
    gaps = 2 * np.sqrt(sizes) * np.abs(angles).max(axis=2)
    largest = band(gaps.max(axis=1), 1.0).one_sided()
    j = int(gaps[0].argmax())
    data, model = (own[~np.isnan(own)] for own in both[:, :, j])
    picture = Picture("quantiles", data, model, (f"{names[j]} in the model", "in the data"))
    what = f"the largest gap between a column and its law, that of {names[j]}, in standard errors,"
    return Check("marginals", *largest, what, _ADVICE, picture, remark)


def impossible_cells(model: Coupling, rows: Floats) -> Mask:
    guarded = _guarded(model)
    cells = [
        _is_of_another_kind(law, own) if j in guarded else is_impossible(law, own)
        for j, (law, own) in enumerate(zip(model.marginals, rows.T, strict=True))
    ]
    is_impossible_cell = np.transpose(cells)
    if known := model._format:  # The guards may have taken out any word.
        size = len(model.names)
        is_impossible_cell[:, known.having("words", size) & known.having("is_guarded", size)] = (
            False
        )
    return is_impossible_cell


def is_impossible(law: Marginal, values: Floats) -> Mask:
    """A gap is not."""
    if isinstance(law, Continuous):
        least, greatest = law.curve(np.array([-FURTHEST, FURTHEST], dtype=float))
        # The curve is an approximation, and may end just inside a bounded support.
        rounding = 1e-6 * np.ptp(law.curve(np.array([-1.0, 1.0])))
        return np.asarray((values < least - rounding) | (values > greatest + rounding))
    if law.truncation_error == np.inf:  # The table of a heavy tail skips values.
        return np.asarray((values < law.values[0]) | (values % 1 > 0))
    above = np.searchsorted(law.values, values).clip(1, len(law.values) - 1)
    is_near = [np.isclose(values, law.values[k], rtol=1e-7, atol=0) for k in (above - 1, above)]
    is_known = np.isin(values, law.values) if is_integer(law) else np.any(is_near, axis=0)
    return np.asarray(~is_known & ~np.isnan(values))


def _is_of_another_kind(law: Marginal, values: Floats) -> Mask:
    """The guards leave real values out of a model, but no sign and no fraction that it lacks."""
    is_fraction = (values % 1 > 0) & is_integer(law)
    # The least value is the mean of a few, and so may hide a negative one if it is small.
    is_far_below = values < 5 * law.values[0] - 4 * law.values[:10][-1]
    is_negative = (values < 0) & (law.values[0] >= 0) & (is_far_below | (law.values[0] == 0))
    return np.asarray(is_fraction | is_negative)


def impossible_check(is_faulty: Mask, names: Sequence[str]) -> Check:
    """It names no value, since a report must not show a rare one."""
    counts = is_faulty.sum(axis=0)
    where = [name for name, count in zip(names, counts, strict=True) if count]
    what = "the number of values to which the model gives no chance"
    what += f", in {some_names(where)}," if where else ""
    advice = (
        "Look for codes such as -1 or 999, and make them missing. Empirical marginals give no "
        "chance to a value that their own data lacked: fit a law instead (marginals='auto')."
    )
    total = float(counts.sum())
    picture = Picture("bars", np.array([total]), np.zeros(1), ("", "impossible values"))
    return Check("impossible values", total, 0, 0, what, advice, picture)
