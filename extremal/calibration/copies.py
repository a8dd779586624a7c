"""How often a model of a table gives back the table's own rows."""

import numpy as np

from extremal.couplings.base import Coupling
from extremal_solvers.runtime.arrays import Floats, Ints

#: These measure a share of copies to 0.008, and one of 1% to 0.0016.
ROWS_DRAWN = 4000
# A share of copies that is no cause for concern, even where no real row repeats.
_FEW_COPIES = 0.002


def row_keys(tables: Floats) -> Ints:
    """A hash of 64 bits for each row, equal for equal rows."""
    bits = np.where(np.isnan(tables), np.nan, tables + 0.0).view(np.uint64)
    # Whole numbers differ only in their high bits, which a product alone would lose.
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    factors = np.random.default_rng(0).integers(2**63, size=tables.shape[-1], dtype=np.uint64)
    return np.asarray(((bits ^ (bits >> np.uint64(29))) * (2 * factors + 1)).sum(axis=-1))


def copy_shares(model: Coupling, rows: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """How often a sample is one of the real rows, and how often a fresh real row would be.

    The second is the share of the real rows that equal another.
    """
    drawn = model.sample(ROWS_DRAWN, rng=rng)
    drawn = model._with_gaps(drawn, rows[rng.integers(len(rows), size=len(drawn))])
    return shares_of_copies(drawn, rows)


def shares_of_copies(drawn: Floats, rows: Floats) -> tuple[float, float]:
    copied = np.isin(row_keys(drawn), row_keys(rows)).mean()
    return float(copied), repeated_share(rows)


def repeated_share(rows: Floats) -> float:
    """The share of the rows that equal another."""
    _, times = np.unique(row_keys(rows), return_counts=True)
    return float(times[times > 1].sum() / len(rows))


def usual_share(fresh: float, rows: int) -> float:
    """The most copies that chance explains, if fresh real rows have this share."""
    # Rows repeat in pairs, which doubles the variance of their share.
    error = np.sqrt(2 * fresh * (1 - fresh) / rows)
    return float(fresh + max(2 * error, _FEW_COPIES))
