"""A table of synthetic rows, from any tool, against the real one.

If both came from one population, it would be chance which row is in which. So each statistic is
held against those of random splits of the two tables together, which is a permutation test.
"""

from typing import Any

import numpy as np

from extremal.calibration.copies import shares_of_copies
from extremal.couplings.frame_format import ColumnFormat
from extremal.data.diagnosis import columns, comparison, statistics
from extremal.data.diagnosis.classifier import classifier_checks
from extremal.data.diagnosis.relations import relations_check
from extremal.data.formats import format_of
from extremal.data.monte_carlo import SLIGHT, Statistics, band, simulate
from extremal.errors import InputError
from extremal.support.display import some_names
from extremal.support.findings import Check, Picture
from extremal.support.progress import ProgressCallback
from extremal.tables.words import plain_name
from extremal_solvers.runtime.arrays import Floats

# Of each table; and of all the splits, which are at least so many.
_MOST_CELLS, _LEAST_ROWS, _VALUES_SPLIT, _LEAST_SPLITS = 100_000, 200, 2e7, 200
_ADVICE = "Check that the two tables have the same units and the same words. If so, make new rows."


def compare_tables(
    synthetic: Any, real: Any, rng: np.random.Generator, progress: ProgressCallback
) -> list[Check]:
    names, formats, ours, theirs, remark = _as_numbers(synthetic, real)
    size = min(len(ours), len(theirs), max(_MOST_CELLS // len(names), _LEAST_ROWS))
    pair = np.array([own[rng.permutation(len(own))[:size]] for own in (theirs, ours)])
    union = pair.reshape(2 * size, -1)
    filled = np.where(np.isnan(union), np.nan_to_num(np.fmin.reduce(union, axis=0)), union)
    cuts = columns.cuts_of(filled)
    every, none = np.ones(len(names), bool), np.zeros(len(names), bool)
    reference = statistics.ReferenceSample(filled, union, every, none, none, True, cuts)

    def split(n: int) -> Floats:
        return np.array([union[rng.permutation(2 * size)].reshape(pair.shape) for _ in range(n)])

    def differences(pairs: Floats) -> Statistics:
        tables = pairs.reshape(-1, size, len(names))
        gaps = np.isnan(tables).mean(axis=1)[:, :, None]
        shares = np.concatenate([columns.shares_below(tables, cuts), gaps], axis=2)
        matrices = reference.rank_correlations(reference.ranks(tables))
        return {"shares": shares[::2] - shares[1::2], "pairs": matrices[::2] - matrices[1::2]}

    values, _ = simulate(
        pair[None],
        split,
        differences,
        affordable=_VALUES_SPLIT / pair.size,
        least=_LEAST_SPLITS,
        batch=10 * _MOST_CELLS // pair.size + 1,
        progress=progress,
    )
    is_number = np.array([not own.is_nominal for own in formats])
    return [
        _marginals(values["shares"], pair, names, remark),
        *([_rank_correlations(values["pairs"])] if len(names) > 1 else []),
        comparison.copies_check(*shares_of_copies(ours, theirs), len(ours), len(theirs)),
        relations_check(theirs, ours, every, is_number, names),
        *classifier_checks(theirs, ours, names, rng),
    ]


def _as_numbers(
    synthetic: Any, real: Any
) -> tuple[list[str], list[ColumnFormat], Floats, Floats, str]:
    """The columns that both have, and a remark on the others."""
    if min(len(synthetic), len(real)) < 2:
        raise InputError(
            f"The tables have {len(synthetic)} and {len(real)} rows, and a check needs two of each."
        )
    ours, theirs = ({plain_name(str(k)): own for k, own in t.items()} for t in (synthetic, real))
    if len(ours) < synthetic.shape[1] or len(theirs) < real.shape[1]:
        raise InputError("Two columns of one table have the same name. Rename one.")
    shared = [key for key, cells in theirs.items() if key in ours and cells.notna().any()]
    if not shared:
        raise InputError(
            f"The synthetic table has none of the columns {some_names(list(map(str, real)))}. Give "
            "the two tables the same headings."
        )
    names = [str(theirs[key].name) for key in shared]
    formats = [
        format_of(name, theirs[key], is_category=False)
        for name, key in zip(names, shared, strict=True)
    ]
    rows = [
        np.column_stack(
            [own.read(table[key], unknown=-1) for own, key in zip(formats, shared, strict=True)]
        )
        for table in (ours, theirs)
    ]
    if np.isinf(rows[0]).any() or np.isinf(rows[1]).any():
        raise InputError("A table holds an infinite value. Make it a number, or missing.")
    left = [str(cells.name) for key, cells in (ours | theirs).items() if key not in shared]
    remark = (
        f"Not checked, since one table has no values there: {some_names(left)}." if left else ""
    )
    return names, formats, rows[0], rows[1], remark


def _marginals(shares: Floats, pair: Floats, names: list[str], remark: str) -> Check:
    errors = np.maximum(shares[1:].std(axis=0), 1 / pair.shape[1])
    gaps = (np.maximum(np.abs(shares) - SLIGHT, 0) / errors).max(axis=2)
    j = int(gaps[0].argmax())
    real, synthetic = (own[~np.isnan(own)] for own in pair[:, :, j])
    picture = Picture("quantiles", real, synthetic, (f"synthetic {names[j]}", "real"))
    what = f"the largest gap between the tables' columns, that of {names[j]}, in standard errors,"
    found = band(gaps.max(axis=1), 1.0).one_sided()
    return Check("marginals", *found, what, _ADVICE, picture, remark)


def _rank_correlations(pairs: Floats) -> Check:
    gaps = np.sqrt((pairs**2).mean(axis=1))
    picture = Picture("bars", gaps[:1], gaps[1:2], ("", "typical gap in a rank correlation"))
    what = "the typical gap between the two tables' rank correlations"
    return Check("rank correlations", *band(gaps, SLIGHT).one_sided(), what, _ADVICE, picture)
