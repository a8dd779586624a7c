"""Clusters: Gaussian copulas in batches, and the other families for the clusters that are left."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from extremal.calibration.structured.gaussian_clusters import GaussianClusters, solve_clusters
from extremal.calibration.structured.groups import calibrate_groups
from extremal.calibration.structured.outcome import Outcome, Task, located
from extremal.calibration.targets import Clusters
from extremal.couplings.structured.clustered import ClusteredCopula
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, Ints, blocks, distinct_rows
from extremal_solvers.runtime.threads import in_threads, one_blas_thread

# A cluster of more members, with one correlation, is a group: its pairs are not solved one by one.
_LARGEST_BY_PAIRS = 100
# Pairs that are solved at a time. Their coefficients then take a few megabytes.
_PAIRS_AT_ONCE = 2**15
# Blocks of pairs between two reports of progress, and two looks at the clusters that failed.
_BLOCKS_A_ROUND = 4
# The other families take about a tenth of a second for a cluster, so these take some minutes.
_MOST_BY_MATRIX = 2000


@dataclass
class _Parts:
    """The arguments of a `ClusteredCopula` as they are found, and the outcomes behind them."""

    members: list[Ints] = field(default_factory=list)
    patterns: list[Ints] = field(default_factory=list)
    factors: list[Floats] = field(default_factory=list)
    other_members: list[Ints] = field(default_factory=list)
    others: list[Outcome] = field(default_factory=list)
    gaussian_error: float = 0.0


def calibrate_clusters(task: Task, target: Clusters) -> Outcome:
    parts, undecided = _Parts(), None
    for members in target._by_size():
        for refusal in _settle_size(task, target, members, parts):
            if refusal.status != "undecided":
                return refusal
            undecided = undecided or refusal
    if undecided:
        return undecided
    others = [outcome.model for outcome in parts.others if outcome.model is not None]
    batches = parts.members, parts.patterns, parts.factors
    model = ClusteredCopula(task.problem.laws, *batches, parts.other_members, others)
    methods = ["gaussian"] * bool(parts.members) + [str(own.method) for own in parts.others]
    error = max([parts.gaussian_error, *(own.error for own in parts.others)])
    notes = tuple(dict.fromkeys(note for own in parts.others for note in own.notes))
    return Outcome("matched", "", ", ".join(dict.fromkeys(methods)), model, error, notes=notes)


def _settle_size(task: Task, target: Clusters, members: Ints, parts: _Parts) -> Iterator[Outcome]:
    """Add the clusters of one size to the parts, and yield the refusal of any that has no model."""
    count, size = members.shape
    if size == 1:
        parts.members.append(members)
        parts.patterns.append(np.zeros(count, dtype=np.int64))
        parts.factors.append(np.ones((1, 1, 1)))
        return
    first, patterns = distinct_rows(_traits(task, target, members))
    examples = members[first]

    def settle(pattern: Any, outcome: Outcome) -> Iterator[Outcome]:
        if outcome.model is None:
            yield located(outcome, f"the cluster {target._label_of(examples[pattern, 0])}")
        else:
            parts.other_members.append(members[patterns == pattern])
            parts.others.append(outcome)

    if size > _LARGEST_BY_PAIRS and task.problem.groups_of(members[0]) is not None:
        for pattern, cluster in enumerate(examples):
            laws = task.problem.laws.standard_part(cluster)
            yield from settle(pattern, calibrate_groups(task, laws, cluster))
        return

    job = f"{len(examples):,} different clusters of {size:,} components"
    # The factors are held twice, and a cluster in the works takes about twenty such matrices.
    checks.fits_in_memory(8.0 * size**2 * (2 * len(examples) + 20), job, "Use smaller clusters.")
    factors, is_gaussian = (
        np.empty((len(examples), size, size)),
        np.zeros(len(examples), dtype=bool),
    )
    failed = 0
    for block, found in _gaussian_rounds(task, examples):
        factors[block], is_gaussian[block] = found.factors, found.errors <= task.problem.tol
        parts.gaussian_error = found.errors[is_gaussian[block]].max(initial=parts.gaussian_error)
        task.clock.record("latent correlations", parts.gaussian_error, 0)
        worst_first = np.argsort(-found.excess, kind="stable")
        failures = block.start + worst_first[~is_gaussian[block][worst_first]]
        failed += len(failures)
        if failed > _MOST_BY_MATRIX:
            failures = failures[:1]  # No model will be made, but the worst may give a proof.
            yield Outcome(reason=_too_many(target, examples[failures]))
        for pattern in failures:
            yield from settle(pattern, task.by_matrix(examples[pattern]))
    if is_gaussian.any():
        is_kept = is_gaussian[patterns]
        parts.members.append(members[is_kept])
        parts.patterns.append((np.cumsum(is_gaussian) - 1)[patterns[is_kept]])
        parts.factors.append(factors[is_gaussian])


def _traits(task: Task, target: Clusters, members: Ints) -> Ints:
    """A row for each cluster, such that equal rows mean equal laws and targets."""
    which = task.problem.laws.which[members]
    if target._times is None:
        return which
    return np.hstack([which, target._times[members].view(np.int64)])


def _gaussian_rounds(task: Task, examples: Ints) -> Iterator[tuple[slice, GaussianClusters]]:
    count, size = examples.shape
    pieces = list(blocks(count, _PAIRS_AT_ONCE // (size * (size - 1) // 2)))
    for turn in blocks(len(pieces), _BLOCKS_A_ROUND):
        with one_blas_thread():
            found = in_threads(
                lambda piece: solve_clusters(task.problem, examples[piece], task.clock),
                pieces[turn],
            )
        yield from zip(pieces[turn], found, strict=True)


def _too_many(target: Clusters, examples: Ints) -> str:
    example = f", such as {target._label_of(examples[0, 0])}" if len(examples) else ""
    return (
        f"No Gaussian copula was found for more than {_MOST_BY_MATRIX:,} different clusters"
        f"{example}, which are too many to hand to the other families. Round the marginals' "
        "parameters, since equal clusters are solved once."
    )
