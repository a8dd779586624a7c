"""Replace a severity that was chosen for its fit but fails a backtest, if another one passes."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from extremal.errors import InputError
from extremal.risk.severity.candidates import CandidateFit
from extremal.risk.yearly.backtests import NOT_OF_SEVERITIES, backtests
from extremal.risk.yearly.cells import Cell
from extremal.risk.yearly.model import LogModel
from extremal.support.display import some_names
from extremal.support.findings import Findings
from extremal.support.progress import ProgressCallback

# Each trial repeats the backtests, in up to a second. This is every candidate of two large cells.
_MOST_TRIALS = 28


class Selection(NamedTuple):
    model: LogModel
    findings: Findings
    notes: list[str]


def select_severities(model: LogModel, progress: ProgressCallback) -> Selection:
    """Other fits are tried from the best down. One is kept if it mends a fault and adds none."""
    findings = backtests(model, progress)
    best, best_findings, notes = model, findings, []
    for trials, changes in enumerate(_changes(model, findings)):
        if not _faults(best_findings):
            break
        if trials == _MOST_TRIALS:
            notes.append(f"Only {trials} other severities were tried against the backtests.")
            break
        trial = best.with_cells([changes.get(j, cell) for j, cell in enumerate(best.cells)])
        found = backtests(trial, progress)
        if _faults(found) < _faults(best_findings) and len(found.failed) < len(
            best_findings.failed
        ):
            best, best_findings = trial, found

    mended = sorted(_faults(findings) - _faults(best_findings))
    for old, new in zip(model.cells, best.cells, strict=True):
        if new is not old:
            notes.append(_on_change(old, new, mended))
    return Selection(best, best_findings, notes)


def _faults(findings: Findings) -> set[str]:
    return {check.name for check in findings.failed} - set(NOT_OF_SEVERITIES)


def _changes(model: LogModel, findings: Findings) -> Iterator[dict[int, Cell]]:
    """Cells to try, by their places: first those that a backtest names, and then the largest."""
    faults = _faults(findings)
    if not faults:
        return
    automatic = {j: cell for j, cell in enumerate(model.cells) if cell.is_automatic}

    # While any tail has no mean the model has none, so those must change together.
    meanless = [j for j, cell in automatic.items() if cell.severity.mean() == math.inf]
    if len(meanless) > 1:
        with_mean = (
            [other for other in _refitted(automatic[j]) if other.severity.mean() < math.inf]
            for j in meanless
        )
        for cells in zip(*with_mean, strict=False):
            yield dict(zip(meanless, cells, strict=True))

    def blame(j: int) -> tuple[bool, float]:
        cell = automatic[j]
        is_named = bool({f"tail of {cell.name}", f"fit of {cell.name}"} & faults)
        return is_named, model.rates[j] * cell.severity.mean()

    for j in sorted(automatic, key=blame, reverse=True):
        for cell in _refitted(automatic[j]):
            yield {j: cell}


def _refitted(cell: Cell) -> Iterator[Cell]:
    """With each sound candidate, from the best fit down.

    The least change comes first: another plausible family for the same losses.
    """
    own = cell.law._curve.threshold  # type: ignore[attr-defined]

    def order(fit: CandidateFit) -> tuple[bool, float]:
        is_near = fit.curve.threshold == own and fit in cell.plausible
        return not is_near, fit.deficit

    sound = [fit for fit in cell.candidates if not fit.is_degenerate]
    for candidate in sorted(sound, key=order):
        # A candidate that collapses when it is fitted in full is no alternative.
        with contextlib.suppress(InputError):
            yield cell.with_fit(candidate)


def _on_change(old: Cell, new: Cell, mended: list[str]) -> str:
    note = (
        f"The first choice for {old.name}, {old.law} ({old.label}), fails a backtest "
        f"({some_names(mended)}). So {new.law} ({new.label}) is used in its place."
    )
    if old.severity.mean() == math.inf:
        note += " The first has no mean. If you know the most that one loss can be, state maximum."
    return note
