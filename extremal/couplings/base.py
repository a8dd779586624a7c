"""The interface that processes, losses and files rely on."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from extremal.couplings.conditions import (
    Condition,
    as_entries,
    by_rejection,
    draw_given,
    possible,
    stated_condition,
)
from extremal.couplings.frame_format import FrameFormat
from extremal.couplings.generating import Generating, OfIndependent, OfVectors, Sampling
from extremal.couplings.kendall import cells_of, check_pair_size, concordance, untied
from extremal.couplings.matched import matched_sample
from extremal.couplings.quantiles import MixedQuantiles, Quantiles
from extremal.couplings.rows import distinct_rows, read_rows
from extremal.couplings.sampled import sampled_generating
from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable
from extremal.marginals.components import Components, Marginals, as_components, chosen_positions
from extremal.marginals.continuous import Continuous
from extremal.marginals.levels import log_masses, positions_of, sides_of
from extremal.marginals.tables import is_integer
from extremal.support import checks
from extremal.support.sampling import SAMPLINGS, Design, Draws, make_design
from extremal.support.sides import Sides
from extremal.tables.labels import in_order
from extremal_solvers.runtime.arrays import Floats, Ints, Values, blocks

# Values drawn at a time, so that temporaries stay in cache. Seeded samples depend on it.
_BLOCK_VALUES = 2**18
# Up to this many cells, a pair's exact table is summed. A larger one is traded for a sample.
_MOST_LISTED_PAIRS = 30_000
# Working out a correlation matrix holds about four of that size.
_BYTES_A_PAIR = 32.0


class Coupling(ABC):
    """A joint law with given marginals. It knows its exact correlations and can sample itself.

    Every model is a coupling. Get one from `calibrate`, `fit` or `load`, or build a subclass such
    as `Independent`.

    Examples
    --------
    >>> import extremal as ex
    >>> model = ex.calibrate([ex.Poisson(3), ex.Poisson(5)], -0.5, "smooth").model
    >>> model.sample(1000, rng=1).shape, float(model.correlation()[0, 1].round(8))
    ((1000, 2), -0.5)
    """

    #: How the numbers are written in the table that the model imitates.
    _format: FrameFormat | None = None
    #: The pairs (i, j) for which the model was made to keep Xᵢ ≤ Xⱼ.
    _orders: tuple[tuple[int, int], ...] = ()
    #: Whether its rows keep rules or derived columns that a user stated.
    _has_rules = False

    def __init__(self, marginals: Marginals) -> None:
        self._components = as_components(marginals)
        self._correlations: dict[str, Floats] = {}

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        """The law of each of the J components, as a `Marginal`."""
        return self._components.marginals

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the J components: as given, or X1, X2 and so on."""
        return self._components.names

    @property
    def kind(self) -> str:
        """The kind of correlation that the model was calibrated to; "pearson" if it was not."""
        return self._components.kind

    def correlation(self, kind: str = "pearson", *, of: Iterable[Any] | None = None) -> Floats:
        """The model's exact correlation matrix.

        Parameters
        ----------
        kind
            "pearson", "spearman" or "kendall". The default is Pearson's, whatever the model was
            calibrated to. Ties count as in SciPy's `spearmanr` and `kendalltau`. In an imitation
            with gaps, a pair counts the rows that have both.
        of
            Some components, by position or name. Only their rows and columns are returned. A model
            of `Clusters`, `Groups` or `Factors` works out no others.

        Returns
        -------
        ndarray
            J × J, or with a row and a column for each entry of `of`.
        """
        if of is not None:
            by_name = {name: j for j, name in enumerate(self.names)}
            members = chosen_positions(of, len(by_name), by_name.get)
            return np.asarray(self.correlation(kind)[np.ix_(members, members)])
        components = self._components.of_kind(kind)
        job = f"The correlations of {len(components):,} components"
        checks.fits_in_memory(_BYTES_A_PAIR * len(components) ** 2, job, "Use fewer.")
        above = ~np.tri(len(components), dtype=bool)  # Each pair is kept once, to save memory.
        if kind not in self._correlations:
            components.check_variances()
            found = self._kendall() if kind == "kendall" else self._pair_correlations(components)
            self._correlations[kind] = (found[above] + found.T[above]) / 2
        matrix = np.eye(len(components))
        matrix[above] = matrix.T[above] = self._correlations[kind]
        return matrix

    def probability(self, point: ArrayLike) -> float:
        """P(X = point), for discrete marginals.

        It is the exponential of `log_probability`, which states the error. Use that for many
        points, and for a probability below 1e-308, which is 0 here.

        Parameters
        ----------
        point
            A value for each of the J components: in their order, or by name in a dict or a Series.

        Returns
        -------
        float
        """
        self._components.check_discrete("The probability of a point")
        convert = checks.integer_array if self._components.are_integers else checks.float_array
        entries = convert(in_order(point, self.names, "The point"), "A point's entries")
        if entries.shape != (len(self.names),):
            raise InputError(f"A point needs {len(self.names)} entries, not shape {entries.shape}.")
        return math.exp(self.log_probability(entries[None])[0])

    def log_probability(self, rows: Any) -> Floats:
        """log P(X = row) for each row, for discrete marginals. Their sum is the log-likelihood.

        A marginal counts with its whole law, also beyond the table that is sampled from. The
        error in the logarithm is about 1e-9 or less, except where a normal vector drives the model:
        a Gaussian or Student copula, or an implicit mixture. With more than three linked components
        the result is then an estimate, with an error of 1e-5 to 1e-3, and up to 1e-2 with hundreds.
        A warning says when it is worse.

        Under a Marshall–Olkin copula, Gumbel's with more than 12 components, and Frank's or
        Clayton's with θ beyond ±1000, the probability itself has an error of about 2^J · 1e-16. A
        warning says when that hides it, and −inf then proves nothing.

        Parameters
        ----------
        rows
            n × J, with no gaps: an array in the order of the components, or a DataFrame, which is
            aligned by name. A model from `imitate` reads a frame as `sample_frame` writes it.

        Returns
        -------
        ndarray
            n logarithms, with −inf for a row that cannot occur.

        Examples
        --------
        >>> import extremal as ex
        >>> model = ex.CopulaCoupling([ex.Poisson(0.4), ex.Poisson(2)], ex.copulas.Frank(2))
        >>> model.log_probability([[15, 1], [-1, 1]]).round(3).tolist()
        [-43.958, -inf]
        """
        self._components.check_discrete("The probability of a row")
        distinct, which = distinct_rows(read_rows(rows, self.names, self._format))
        is_possible = np.isfinite(self._log_masses(distinct)).all(axis=1)
        logs = np.full(len(distinct), -np.inf)
        if is_possible.any():
            logs[is_possible] = self._log_probability(distinct[is_possible])
        return logs[which]

    def sample(
        self, n: int, *, rng: checks.Seed = None, sampling: str = "random", given: Any = None
    ) -> Values:
        """Draw vectors from the model.

        Parameters
        ----------
        n
            How many.
        rng
            A seed or a `numpy.random.Generator`.
        sampling
            "random" gives independent vectors. With "stratified" (a Latin hypercube) or "sobol"
            (scrambled, and best with n a power of two), each still has the model's law, and
            together they cover it more evenly. With "matched", the sample itself has the marginals
            and the correlations, as nearly as n allows; a warning says if that is not near.
        given
            A dict that fixes some components, by name or position. The others then have their
            conditional law. Each entry is a value, an array with a value for each of the n rows, or
            a closed range as a tuple (low, high), in which None leaves an end open. A DataFrame
            of n rows serves too, and NaN in it fixes nothing.

        Returns
        -------
        ndarray
            n × J. Integers if every marginal is on the integers, and otherwise floats.

        Examples
        --------
        >>> import extremal as ex
        >>> laws = {"flood": ex.Poisson(3), "storm": ex.Poisson(5)}
        >>> model = ex.calibrate(laws, 0.6, "smooth").model
        >>> stressed = model.sample(1000, rng=1, given={"flood": (12, None)})
        >>> bool(stressed[:, 0].min() == 12 and stressed[:, 1].mean() > 10)
        True
        """
        n = checks.count(n, "The number of samples")
        size = len(self.names)
        generator = checks.generator(rng)
        checks.choice(sampling, (*SAMPLINGS, "matched"), "sampling")
        if given is not None and (condition := self._condition(given, n)) is not None:
            if sampling != "random":
                raise InputError(
                    f"given goes with random sampling. Leave out sampling={sampling!r}."
                )
            checks.fits_in_memory(48.0 * n * size, f"{n:,} samples", "Draw them in batches.")
            return self._sample_given(given, condition, generator)
        if sampling == "matched" and n:
            checks.fits_in_memory(56.0 * n * size, f"{n:,} matched samples", "Draw fewer.")
            if self._has_rules:
                raise InputError(
                    "A matched sample rearranges each column, which would break this model's rules "
                    "and derived columns. Use sampling='stratified' or 'sobol'."
                )
            quantiles = self._quantiles((np.arange(n)[:, None] + 0.5) / n)
            random = self.sample(n, rng=generator)
            return matched_sample(
                random, quantiles, self.correlation, self.kind, self._orders, generator
            )
        if sampling != "random" and n:
            # A trial draw counts the random numbers that one vector takes.
            counter = Design()
            self._draw(1, counter)
            # A design is not drawn in blocks, so allow for five copies of it and of the sample.
            numbers = 5.0 * n * (size + counter.used)
            checks.fits_in_memory(8 * numbers, f"{n:,} {sampling} samples", "Draw fewer.")
            return self._draw(n, make_design(sampling, n, counter.used, generator))
        checks.fits_in_memory(8.0 * n * size, f"{n:,} samples", "Draw them in batches.")
        counts: Values = np.empty((n, size), dtype=self._dtype)
        for rows in blocks(n, _BLOCK_VALUES // self._numbers_per_draw):
            self._fill(counts[rows], generator)
        return counts

    def sample_frame(
        self, n: int, *, rng: checks.Seed = None, sampling: str = "random", given: Any = None
    ) -> Any:
        """The same draws as a table with named columns.

        A model from `imitate` writes them as its data was written: with its types, its words, its
        constant columns and its share of missing cells.

        Parameters
        ----------
        n, rng, sampling, given
            As for `sample`.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        generator, n = checks.generator(rng), checks.count(n, "The number of samples")
        width = len(self._format.columns if self._format else self.names)
        # The samples, the frame, and a copy while its types are set. Words and dates take more.
        bytes_each = 48.0 if self._format else 24.0
        checks.fits_in_memory(bytes_each * n * width, f"{n:,} rows", "Draw them in batches.")
        rows = self.sample(n, rng=generator, sampling=sampling, given=given)
        if self._format is not None:
            entries = {} if given is None else as_entries(given)
            by_name = {
                str(key) if isinstance(key, str) or str(key) in self.names else self.names[key]: own
                for key, own in entries.items()
            }
            return self._format.write(rows, by_name, generator)
        types = {
            name: np.int64
            for name, law in zip(self.names, self.marginals, strict=True)
            if is_integer(law)
        }
        return pd.DataFrame(rows, columns=list(self.names)).astype(types)

    def __repr__(self) -> str:
        ranks = ""
        if self.kind != "pearson":
            ranks = f", calibrated to {self.kind.title()} correlations"
        return f"<{type(self).__name__} {self._outline()}{ranks}>"

    def _outline(self) -> str:
        return f"of {len(self.names)} components"

    @property
    def _dtype(self) -> type:
        return np.int64 if self._components.are_integers else float

    @property
    def _levels(self) -> list[MarginalTable]:
        """Tables for what depends on probabilities alone. Those of ranks exist for any law."""
        return self._components.of_kind("spearman").tables

    @property
    def _numbers_per_draw(self) -> int:
        return len(self.names)

    def _draw(self, n: int, rng: Draws) -> Values:
        """n vectors, from a generator or a design."""
        counts: Values = np.empty((n, len(self.names)), dtype=self._dtype)
        self._fill(counts, rng)
        return counts

    def _correlation_of_draws(self) -> Floats:
        """Pearson's matrix of `sample`, in which an imitation fills its gaps."""
        return self.correlation()

    def _with_gaps(self, drawn: Values, like: Floats) -> Floats:
        """Draws with NaN for a gap: the model's own, or else those of some real rows."""
        if self._format is None:
            return np.where(np.isnan(like), np.nan, drawn)
        is_borrowed = np.isnan(like) & (self._format.flags(len(self.names)) < 0)
        shown = self._format.with_gaps(drawn)
        return np.where(is_borrowed, np.nan, shown) if is_borrowed.any() else shown

    def _condition(self, given: Any, n: int) -> Condition | None:
        stated = stated_condition(given, self._components, n, self._format)
        return stated and possible(stated, self._components)

    def _sample_given(self, given: Any, condition: Condition, rng: np.random.Generator) -> Values:
        """`condition` is what was made of `given`."""
        return draw_given(self._draw_given, condition, self._components, rng)

    def _draw_given(self, condition: Condition, rng: np.random.Generator) -> Values:
        """A row for each of the condition's. With no better way, draws are waited for."""
        return by_rejection(
            lambda part: self._draw(len(part.cases), rng), condition, [], self.names
        )

    def _at_scores(self, scores: Floats) -> Values:
        """Each component's quantile at its normal score. Levels would lose the far upper tail."""
        values: Values = np.empty(scores.shape, dtype=self._dtype)
        for j, (law, table) in enumerate(zip(self.marginals, self._levels, strict=True)):
            if isinstance(law, Continuous):
                values[:, j] = law.curve(scores[:, j])
            else:
                values[:, j] = law.values[np.searchsorted(table.thresholds, scores[:, j])]
        return values

    def _log_probability(self, rows: Floats) -> Floats:
        """For one row or more, in which each value is one that its marginal can take."""
        raise InputError(
            f"A {type(self).__name__} has no formula for probabilities. Estimate them by sampling."
        )

    def _log_masses(self, rows: Floats) -> Floats:
        """n × J: the log probability of each value under its own marginal."""
        return np.column_stack(list(map(log_masses, self.marginals, rows.T)))

    def _boxes_of(self, rows: Floats) -> Sides:
        """n × J: the quantile levels that give each value."""
        return Sides.side_by_side(list(map(sides_of, self.marginals, rows.T)))

    def _positions(self, rows: Floats) -> Ints:
        """n × J: where each value stands in its marginal's table, or else the nearest end."""
        return np.column_stack(list(map(positions_of, self.marginals, rows.T)))

    def _expected_minimum(self, i: int, j: int) -> float:
        """E[min(Xᵢ, Xⱼ)], as the sum over k ≥ 1 of P(both ≥ k)."""
        first, second = self._levels[i], self._levels[j]
        # That chance changes only at a value of one of the two.
        values = np.union1d(first.values, second.values)
        s = first.above[np.searchsorted(first.values, values)]
        t = second.above[np.searchsorted(second.values, values)]
        return float(np.diff(values, prepend=0) @ self._joint_survival(i, j, s, t))

    def _joint_survival(self, i: int, j: int, s: Floats, t: Floats) -> Floats:
        """The chance that Xᵢ and Xⱼ both pass values that they pass with chances s and t."""
        raise InputError(
            f"The exact correlation with a time copula needs the law of each pair of counts, which "
            f"a {type(self).__name__} does not offer. Estimate it from simulated paths."
        )

    def _pair_law(self, i: int, j: int) -> Floats:
        """P(Xᵢ = x, Xⱼ = y) for every x and y of the two tables."""
        self._components.select([i, j]).check_discrete(
            f"Kendall's tau under a {type(self).__name__}"
        )
        s, t = np.broadcast_arrays(self._levels[i].above[:-1, None], self._levels[j].above[:-1])
        survival = self._joint_survival(i, j, s.ravel(), t.ravel())
        return cells_of(survival.reshape(s.shape))

    def _concordance(self, i: int, j: int) -> float:
        """E[sign(Xᵢ − Xᵢ′) · sign(Xⱼ − Xⱼ′)], for two independent draws."""
        check_pair_size(self._levels[i], self._levels[j], self._components.pair(i, j))
        return concordance(self._pair_law(i, j))

    def _generating(self, sampling: Sampling) -> Generating:
        """Without a formula: a sum over the table of a small pair, or else over a sample."""
        values = [law.values for law in self.marginals]
        if len(values) == 1:
            return OfIndependent(self.marginals)
        if len(values) == 2 and len(values[0]) * len(values[1]) <= _MOST_LISTED_PAIRS:
            points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)
            return OfVectors.exact(points, self._pair_law(0, 1))
        try:
            correlation = self._correlation_of_draws()
        except InputError:  # Too costly, and it only serves to lessen the error.
            correlation = None
        draw = partial(self._weighted_draw, sampling.losses)
        return sampled_generating(self._components.of_kind("pearson"), correlation, draw, sampling)

    def _weighted_draw(self, losses: Floats, n: int, rng: Draws) -> tuple[Values, Floats]:
        """Vectors that may favour large totals of these losses, and weights that make up for it."""
        return self._draw(n, rng), np.ones(n)

    def _kendall(self) -> Floats:
        differ = [untied(table) for table in self._levels]
        matrix = np.eye(len(self.names))
        for i, j in itertools.combinations(range(len(self.names)), 2):
            matrix[i, j] = matrix[j, i] = self._concordance(i, j) / math.sqrt(differ[i] * differ[j])
        return matrix

    def _from_pair_laws(self, components: Components) -> Floats:
        """Correlations for a coupling that has no quicker way to them."""
        tables = components.tables
        matrix = np.eye(len(components))
        for i, j in itertools.combinations(range(len(components)), 2):
            check_pair_size(tables[i], tables[j], components.pair(i, j))
            matrix[i, j] = matrix[j, i] = tables[i].scores @ self._pair_law(i, j) @ tables[j].scores
        return matrix

    @cached_property
    def _quantiles(self) -> Quantiles | MixedQuantiles:
        if self._components.are_integers:
            return Quantiles.of_marginals(self.marginals)
        return MixedQuantiles(self.marginals)

    @classmethod
    def _restore(cls, components: Components, state: dict[str, Any]) -> Self:
        """Rebuild a coupling from its `_state`. The constructor checks what the file held."""
        return cls(components, **state)

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """What a model file keeps beside the marginals: numbers, arrays, lists and couplings."""

    @abstractmethod
    def _pair_correlations(self, components: Components) -> Floats:
        """The correlations of the scores in these components' tables; the diagonal is ignored."""

    @abstractmethod
    def _fill(self, counts: Values, rng: Draws) -> None:
        """Overwrite each row of `counts` with a draw."""


def covariance_of(model: Coupling) -> Floats:
    deviations = np.sqrt([law.variance for law in model.marginals])
    covariance: Floats = model._correlation_of_draws() * np.outer(deviations, deviations)
    return covariance


def correlation_from(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    correlation: Floats = covariance / np.sqrt(np.outer(variances, variances))
    return correlation


def checked_coupling(model: object) -> Coupling:
    if not isinstance(model, Coupling):
        remedy = (
            "For one component, pass Independent([law])."
            if isinstance(model, Marginal)
            else "If this is a result or a solution, pass its `.model`."
        )
        if hasattr(model, "lags"):
            remedy = "Draw from a series with its own `sample`."
        raise InputError(f"Expected a coupling, not {type(model).__name__}. {remedy}")
    return model
