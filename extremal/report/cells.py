"""The frequency and the severity of each component of a log, and what is weak in them."""

import math
from dataclasses import dataclass

import numpy as np

from extremal.errors import InputError
from extremal.io.run_file import RunFile, by_component
from extremal.io.run_severities import given_severities
from extremal.marginals.base import Marginal
from extremal.risk.families import Lognormal
from extremal.risk.fitting import FEW_LOSSES, FittedSeverity, fit_severity
from extremal.risk.severities import as_severity
from extremal.risk.severity import Severity
from extremal.risk.truncated import FromThreshold, share_reaching
from extremal.support.display import amount, some_names
from extremal_solvers.arrays import Floats, Ints

_LEAST_FOR_A_SPREAD = 3
_LEAST_SHARE_RECORDED = 1e-6


@dataclass(frozen=True)
class Recorded:
    name: str
    #: In each period.
    counts: Ints
    #: In increasing order.
    amounts: Floats
    threshold: float


@dataclass(frozen=True)
class CellFit(Recorded):
    frequency: Marginal
    severity: Severity
    notes: tuple[str, ...]


def fit_cells(recorded: list[Recorded], frequencies: list[Marginal], run: RunFile) -> list[CellFit]:
    """Only components with events get a cell, and `frequencies` are theirs."""
    names, cells, laws = [own.name for own in recorded], [], iter(frequencies)
    families = by_component(run.capital.families, names, "capital.families")
    given_laws = given_severities(run, names, [own.threshold for own in recorded])
    for own, family, given in zip(recorded, families, given_laws, strict=True):
        if not own.counts.any():
            continue
        severity: Severity
        notes: tuple[str, ...]
        if given is not None:
            severity, notes = _given(as_severity(given, f"The severity of {own.name}"), own)
        elif len(np.unique(own.amounts)) < _LEAST_FOR_A_SPREAD and family != "empirical":
            everyone = [other.amounts for other in recorded]
            severity, notes = _borrowed(own.amounts, everyone, own.threshold)
        else:
            try:
                severity = fit_severity(own.amounts, family or "auto", own.threshold)
            except InputError as error:
                raise InputError(f"The severity of {own.name}: {error}") from None
            notes = severity.notes
        cells.append(CellFit(**vars(own), frequency=next(laws), severity=severity, notes=notes))
    return cells


def _given(law: Severity, own: Recorded) -> tuple[Severity, tuple[str, ...]]:
    """The counts are of losses from the threshold up, so the law must be of those too."""
    note = "It is that of the run file, and was not fitted."
    share = share_reaching(law, own.threshold)
    if not own.threshold or share >= 1:
        return law, (note,)
    if share < _LEAST_SHARE_RECORDED:
        raise InputError(
            f"The severity of {own.name} is {law}, which all but never reaches the threshold of "
            f"{amount(own.threshold)}. Give it in the units of the log."
        )
    return FromThreshold(law, own.threshold), (
        f"{note} Its {1 - share:.1%} of losses below the threshold are left out, as in the counts.",
    )


def _borrowed(
    sizes: Floats, everyone: list[Floats], threshold: float
) -> tuple[Severity, tuple[str, ...]]:
    """Too few losses to have a spread: a lognormal with the spread within the other components."""
    logs = [np.log(own) for own in everyone if len(own)]
    squares = sum(((own - own.mean()) ** 2).sum() for own in logs)
    if not squares > 1e-12:
        raise InputError(
            "Too few losses differ to fit a severity. Count by fewer categories, or set families = "
            "'empirical'."
        )
    sigma = math.sqrt(squares / sum(len(own) - 1 for own in logs))
    mu = float((np.log(sizes) if len(sizes) else np.concatenate(logs)).mean())
    what = "spread is that within" if len(sizes) else "size and spread are those of"
    return Lognormal(mu, sigma, threshold), (
        f"It has too few different amounts for a fit, so its {what} all the components.",
    )


def on_severities(cells: list[CellFit]) -> list[str]:
    borrowed = [c for c in cells if isinstance(c.severity, Lognormal)]
    fitted = [c for c in cells if isinstance(c.severity, FittedSeverity)]
    groups = {
        "A given severity is used from the threshold up, since only such losses are counted": [
            c for c in cells if isinstance(c.severity, FromThreshold)
        ],
        f"With fewer than {FEW_LOSSES} losses, the tail is a guess": [
            c for c in fitted + borrowed if len(c.amounts) < FEW_LOSSES
        ],
        "With too few losses for a fit, the spread is borrowed from the rest": borrowed,
        "The tail has no mean, so expected shortfall is infinite": [
            c for c in cells if c.severity.mean() == math.inf
        ],
        "The tail has no variance, so expected shortfall is very uncertain": [
            c for c in fitted if c.severity.mean() < math.inf == c.severity.var()
        ],
        "The severity fits poorly": [
            c for c in fitted if any("poor" in note or "chance" in note for note in c.notes)
        ],
    }
    return [
        f"{fault}: {some_names(list(map(_with_size, group)))}."
        for fault, group in groups.items()
        if group
    ]


def _with_size(cell: CellFit) -> str:
    return f"{cell.name} ({len(cell.amounts):,} loss{'es' * (len(cell.amounts) != 1)})"
