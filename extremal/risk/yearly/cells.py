"""The severity of each cell of a log, and the candidate fits that its losses do not rule out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.risk.severity.base import Severity
from extremal.risk.severity.candidates import FEW_LOSSES, RULED_OUT, CandidateFit, candidate_fits
from extremal.risk.severity.families import Lognormal
from extremal.risk.severity.fitted import Doubt, FittedSeverity
from extremal.risk.severity.fitting import FAMILIES, best_fit, fit_family
from extremal.risk.severity.laws import as_severity
from extremal.risk.severity.layers import Capped
from extremal.risk.severity.priors import WARY, Prior, heaviness_of
from extremal.risk.severity.profile import Profile
from extremal.risk.severity.sample import LossSample
from extremal.risk.severity.truncated import FromThreshold, share_reaching
from extremal.risk.yearly.limits import Limits
from extremal.risk.yearly.records import Records
from extremal.risk.yearly.settings import Settings
from extremal.support import checks
from extremal.support.display import amount, some_names
from extremal.support.progress import ProgressCallback, report

# With more losses, the other cells would hardly move a fit.
_BORROWS_BELOW = 100
_LEAST_FOR_A_SPREAD = 3
# Before the cells are seen, the logarithms of their heaviness are taken to differ by this much,
# with the weight of two cells.
_USUAL_DEVIATION, _ITS_WEIGHT = 0.25, 2
_LEAST_SHARE_RECORDED = 1e-6
_SPELLINGS = {"weibull": "Weibull", "gpd": "GPD", "pareto": "Pareto"}


@dataclass(frozen=True)
class Cell:
    name: str
    #: The losses whose amounts are known; or, if there is none, those of all the cells.
    sample: LossSample
    #: As it was fitted or given, before any maximum.
    law: Severity
    #: All that were tried. There are none for a severity that was given.
    candidates: list[CandidateFit]
    #: What its tail was drawn towards.
    prior: Prior | None = None
    #: Whether the family was left to be chosen.
    is_automatic: bool = False
    maximum: float = math.inf
    #: On how the law came about.
    remarks: tuple[str, ...] = ()

    @cached_property
    def severity(self) -> Severity:
        return self.law if self.maximum == math.inf else Capped(self.law, self.maximum)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.sample)

    @property
    def borrows(self) -> bool:
        return self.prior is not None

    @property
    def notes(self) -> tuple[str, ...]:
        if not isinstance(self.law, FittedSeverity):
            return self.remarks
        doubts = [text for doubt, text in self.law._doubts.items() if self.has(doubt)]
        return (*doubts, *self.remarks)

    @property
    def label(self) -> str | None:
        """Of its own family, if it has one."""
        if isinstance(self.law, FittedSeverity) and self.law._curve is not None:
            return _label(self.law._curve.family, self.law.family == "spliced")
        return None

    @cached_property
    def by_family(self) -> dict[str, CandidateFit | None]:
        """The best plausible candidate of each family, with None for the cell's own law."""
        found: dict[str, CandidateFit | None] = {}
        for candidate in sorted(self.plausible, key=lambda fit: -fit.deficit):
            found[_label(candidate.family, candidate.depth > 0)] = candidate
        if self.label:
            found[self.label] = None
        return found

    @cached_property
    def plausible(self) -> list[CandidateFit]:
        """From the lightest tail to the heaviest."""
        sound = [fit for fit in self.candidates if not fit.is_degenerate] or self.candidates
        least = min((fit.deficit for fit in sound), default=0)
        kept = [fit for fit in sound if fit.deficit <= least + RULED_OUT]
        return sorted(kept, key=lambda fit: fit.far_quantile)

    def has(self, doubt: Doubt) -> bool:
        if self.maximum < math.inf and doubt in (Doubt.NO_MEAN, Doubt.NO_VARIANCE):
            return False
        return isinstance(self.law, FittedSeverity) and doubt in self.law._doubts

    def with_fit(self, candidate: CandidateFit) -> "Cell":
        """With that candidate, fitted just as if its family and its start had been stated."""
        family, start = candidate.family, None
        if candidate.depth:
            family = "spliced" if family == "gpd" else family
            start = candidate.curve.threshold
        return replace(self, law=fit_family(self.sample, family, start, self.prior))


def _label(family: str, is_tail: bool) -> str:
    return _SPELLINGS.get(family, family) + " tail" * is_tail


def fit_cells(records: Records, settings: Settings, progress: ProgressCallback) -> list[Cell]:
    samples, names = _samples(records), records.names
    # A user may name a component that turned out to have no loss above the threshold.
    named = names if records.is_shared else list(records.table.names)
    stated = {
        key: dict(zip(named, settings.each(key, named), strict=True))
        for key in ("families", "tail_from", "borrow")
    }
    maxima = dict(zip(named, settings.each("maximum", named), strict=True))
    lowest = dict(zip(names, (sample.threshold for sample in samples), strict=True))
    if isinstance(settings.severities, partial):
        given = settings.severities(named, [lowest.get(name, 1.0) for name in named])
    else:
        given = dict(zip(named, settings.each("severities", named), strict=True))

    cells: list[Cell] = []
    for name, sample, prior in zip(names, samples, _priors(samples), strict=True):
        report(progress, "severities", len(cells) / len(names))
        try:
            if given[name] is None:
                cell = _fitted(name, sample, prior, *(own[name] for own in stated.values()))
            else:
                cell = _given(name, sample, as_severity(given[name], "It"))
            cells.append(_with_maximum(cell, maxima[name]))
        except InputError as error:
            raise InputError(f"The severity of {name}: {error}") from None
    return cells


def _with_maximum(cell: Cell, maximum: Any) -> Cell:
    if maximum is None or maximum == math.inf:
        return cell
    maximum, largest = checks.positive(maximum, "maximum"), cell.sample.amounts[-1]
    if largest > maximum:
        raise InputError(
            f"maximum is {amount(maximum)}, but a loss is {amount(largest)}. Give the most that "
            "one loss can be, in the prices of the capital. For insurance, give layers."
        )
    return replace(cell, maximum=maximum)


def _samples(records: Records) -> list[LossSample]:
    known = records.entries.among(~np.isnan(records.entries.amounts))
    if not len(known.amounts):
        raise InputError(f"{records.table.source} has no amount above the threshold. Lower it.")
    each = [known.among(known.cells == j) for j in range(len(records.names))]
    each = [own if len(own.amounts) else known for own in each]
    return [LossSample.of(own.amounts, own.thresholds, own.censored) for own in each]


def _priors(samples: list[LossSample]) -> Iterator[Prior | None]:
    """For each cell, what the others say of its tail, as in a meta-analysis with random effects."""
    if len(samples) == 1 or min(map(len, samples)) >= _BORROWS_BELOW:
        yield from [None] * len(samples)
        return
    sizes = np.array([len(own) * (own.distinct >= _LEAST_FOR_A_SPREAD) for own in samples])
    logs = np.array(
        [
            math.log(heaviness_of(Profile(Lognormal, own, WARY).near_peak)) if size else 0.0
            for own, size in zip(samples, sizes, strict=True)
        ]
    )
    for j in range(len(samples)):
        others = (np.arange(len(samples)) != j) & (sizes > 0)
        if sizes[others].sum() < FEW_LOSSES:
            yield None
            continue
        # The logarithm of a spread has the variance 1/2n, and about twice that above a threshold.
        errors = 1 / sizes[others]
        weights = 1 / (errors + _USUAL_DEVIATION**2)
        centre = float(np.average(logs[others], weights=weights))
        between = max(float(np.average((logs[others] - centre) ** 2 - errors, weights=weights)), 0)
        count = np.count_nonzero(others)
        variance = (count * between + _ITS_WEIGHT * _USUAL_DEVIATION**2) / (count + _ITS_WEIGHT)
        yield Prior(math.exp(centre), math.sqrt(variance + 1 / weights.sum()))


def _fitted(
    name: str, sample: LossSample, others: Prior | None, family: Any, tail_from: Any, borrow: Any
) -> Cell:
    family, size = checks.choice(family or "auto", FAMILIES, "families"), len(sample)
    if family == "empirical" and sample.censored[-1]:
        raise InputError(
            "its largest losses were cut off, and an empirical law cannot go past them. Choose "
            "another family, or set censored to false."
        )
    if borrow is None:
        borrow = (
            size < _BORROWS_BELOW if family == "auto" else sample.distinct < _LEAST_FOR_A_SPREAD
        )
    prior = (others or (WARY if size < FEW_LOSSES else None)) if borrow else None
    if sample.distinct < _LEAST_FOR_A_SPREAD and (prior is None or prior is WARY):
        if family != "empirical":
            raise InputError(
                "Too few losses differ to fit one. Count by fewer categories, or set families = "
                "'empirical'."
            )
        candidates = []
    else:
        candidates = candidate_fits(sample, prior)
    is_automatic = family == "auto" and tail_from is None
    if is_automatic:
        fit = best_fit(sample, candidates, prior)
    else:
        fit = fit_family(sample, "spliced" if family == "auto" else family, tail_from, prior)
    remarks: tuple[str, ...] = ()
    if prior is not None and family != "empirical":
        source = "what is usual for losses" if prior is WARY else "those of the other components"
        remarks = (f"Its tail was drawn towards {source}.",)
    return Cell(name, sample, fit, candidates, prior, is_automatic, remarks=remarks)


def _given(name: str, sample: LossSample, law: Severity) -> Cell:
    """The counts are of losses from the threshold up, so the law must be of those too."""
    note, share = "It was given, and not fitted.", share_reaching(law, sample.threshold)
    if sample.threshold and share < 1:
        if share < _LEAST_SHARE_RECORDED:
            raise InputError(
                f"it is {law}, which all but never reaches the threshold of "
                f"{amount(sample.threshold)}. Give it in the units of the log."
            )
        law = FromThreshold(law, sample.threshold)
        note += (
            f" Its {1 - share:.1%} of losses below the threshold are left out, as in the counts."
        )
    return Cell(name, sample, law, [], remarks=(note,))


def on_severities(cells: list[Cell], is_alone: bool) -> list[str]:
    borrowing = (
        "it was drawn towards what is usual" if is_alone else "it is partly borrowed from the rest"
    )
    meanless = [cell for cell in cells if cell.severity.mean() == math.inf]
    groups = {
        "A given severity is used from the threshold up, since only such losses are counted": [
            cell for cell in cells if isinstance(cell.law, FromThreshold)
        ],
        "A given severity is taken as certain, and adds nothing to the interval": [
            cell for cell in cells if not isinstance(cell.law, FittedSeverity)
        ],
        f"With fewer than {FEW_LOSSES} losses, the tail is a guess": [
            cell for cell in cells if cell.has(Doubt.FEW_LOSSES)
        ],
        f"The losses are too few to settle the tail, so {borrowing}": [
            cell for cell in cells if cell.borrows
        ],
        "The tail has no mean, so expected shortfall is infinite": meanless,
        "The tail has no variance, so expected shortfall is very uncertain": [
            cell for cell in cells if cell.has(Doubt.NO_VARIANCE)
        ],
        "The severity fits poorly": [cell for cell in cells if cell.has(Doubt.POOR_FIT)],
    }
    notes = [
        f"{fault}: {some_names(list(map(_with_size, group)))}."
        for fault, group in groups.items()
        if group
    ]
    if meanless:
        notes.append("If you know the most that one loss can be, state it as maximum.")
    if capped := [cell for cell in cells if cell.maximum < math.inf]:
        maxima = [amount(own) for own in sorted({cell.maximum for cell in capped})]
        whose = "" if len(capped) == len(cells) else f" of {some_names([c.name for c in capped])}"
        notes.append(f"A single loss{whose} is capped at {some_names(maxima)}.")
    return notes


def _with_size(cell: Cell) -> str:
    return f"{cell.name} ({len(cell.sample):,} loss{'es' * (len(cell.sample) != 1)})"
