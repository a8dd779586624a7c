"""Quasi-random count vectors, reweighted so that their known moments are exact."""

from collections.abc import Callable

import numpy as np
import scipy

from extremal.couplings.generating import OfVectors, Sampling
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.support import checks
from extremal.support.sampling import Design, Draws, make_design
from extremal_solvers.arrays import Floats, Ints
from extremal_solvers.threads import in_threads, one_blas_thread

REPLICATES = 16
# Each replicate must see every component leave its most likely value about this often.
_LEAST_DEPARTURES = 12
_LARGEST_SIZE = 2**17


def sampled_generating(
    components: Components,
    correlation: Floats | None,
    draw: Callable[[int, Draws], tuple[Ints, Floats]],
    sampling: Sampling,
) -> OfVectors:
    """`draw` gives vectors and their importance weights."""
    rarity = np.array([1 - law.probabilities.max() for law in components])
    wanted = max(sampling.size, _LEAST_DEPARTURES / rarity.min(), 8 * len(components))
    if (size := 2 ** int(np.ceil(np.log2(wanted)))) > max(_LARGEST_SIZE, sampling.size):
        raise InputError(
            f"{components.names[rarity.argmin()]} varies with a chance of only {rarity.min():.1g}, "
            "too seldom for the count vectors that this coupling is averaged over. Calibrate "
            "with method='lattice', which needs no averaging."
        )
    job = f"{REPLICATES * size:,} vectors of {len(components):,} counts"
    checks.fits_in_memory(10.0 * REPLICATES * size * len(components), job, "Use fewer components.")
    draw(1, counter := Design())
    controls = correlation if 30 * len(components) <= size else None

    def replicate(rng: np.random.Generator) -> tuple[Ints, Floats]:
        vectors, importance = draw(size, make_design("sobol", size, counter.used, rng))
        vectors, importance = _merged(vectors, importance / size)
        return vectors, _reweighted(vectors, importance, components, controls, sampling.losses)

    with one_blas_thread():
        counts, weights = zip(*in_threads(replicate, sampling.rng.spawn(REPLICATES)), strict=True)
    longest = max(map(len, weights))
    return OfVectors(
        np.array([np.pad(own, ((0, longest - len(own)), (0, 0)), "edge") for own in counts]),
        np.array([np.pad(own, (0, longest - len(own))) for own in weights]),
    )


def _merged(vectors: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Equal vectors as one. With few components, that leaves a small share of them."""
    lowest, extents = vectors.min(axis=0), np.ptp(vectors, axis=0) + 1
    if len(extents) > 30 or np.log2(extents).sum() > 30:
        return vectors, weights
    keys = np.ravel_multi_index(tuple((vectors - lowest).T), tuple(extents))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return vectors[first], np.bincount(which, weights).astype(float)


def widened(scores: Floats, shift: float, scale: float) -> tuple[Floats, Floats]:
    """Standard normal scores moved towards the tail, and the weights that make up for it."""
    moved = shift + scale * scores
    return moved, scale * np.exp((scores**2 - moved**2) / 2)


def _reweighted(
    counts: Ints,
    weights: Floats,
    components: Components,
    correlation: Floats | None,
    losses: Floats,
) -> Floats:
    """The nearest weights that give each count its mean, its variance and its covariance with the
    total. This is regression on control variates, done once for every function of the counts."""
    tables = components.tables
    means = np.array([table.probabilities @ table.values for table in tables])
    spreads = np.sqrt(
        [t.probabilities @ (t.values - m) ** 2 for t, m in zip(tables, means, strict=True)]
    )
    scores = (counts - means) / spreads
    controls = [np.ones((len(counts), 1)), scores]
    if correlation is not None:
        share = losses * spreads / (np.linalg.norm(losses * spreads) or 1)
        controls += [scores**2 - 1, scores * (scores @ share)[:, None] - correlation @ share]
    for used in np.column_stack(controls), np.column_stack(controls[:2]):
        gap = np.eye(1, used.shape[1])[0] - weights @ used
        pull = scipy.linalg.lstsq(used.T * weights @ used, gap, cond=1e-11, lapack_driver="gelsy")[
            0
        ]
        adjusted = weights * (1 + used @ pull)
        # A rare count may never pass 1 in the sample, and then cannot have its variance too.
        if np.abs(adjusted @ scores).max() + abs(adjusted.sum() - 1) < 1e-9:
            return np.asarray(adjusted)
    raise InputError(
        "Some counts are almost always equal, so that a sample of this coupling cannot be given "
        "their exact means. Calibrate with method='lattice', which needs no sample."
    )
