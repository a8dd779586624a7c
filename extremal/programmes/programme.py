"""The entry point of programmes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from extremal.errors import InputError
from extremal.marginals.components import Marginals, as_components
from extremal.programmes.functions import Function, positions
from extremal.programmes.groups import Groups
from extremal.programmes.judge import TOLERANCE
from extremal.programmes.lattice import LatticeSpace
from extremal.programmes.minimax import Minimax
from extremal.programmes.optimiser import SPACES
from extremal.programmes.solution import GROUPED_LAWS, LAWS, Solution
from extremal.programmes.solving import Solver
from extremal.support import checks
from extremal.support.progress import ProgressCallback, search_pulse
from extremal_solvers.runtime.arrays import Floats, Ints
from extremal_solvers.runtime.clock import Clock


class Programme:
    """A convex problem of your own, in CVXPY, over all the joint laws with given marginals.

    Write it in terms of `correlation`, `expectation`s and `table`s, and then call `solve`. You
    may add variables and parameters of your own.

    Parameters
    ----------
    marginals
        The J discrete laws: a list, or a dict by name. Each is a `Marginal` or a frozen scipy.stats
        law.
    method
        "lattice" ranges over every joint law, and "extreme" over mixtures of extreme measures.
    groups
        A label for each component. The programme then ranges over the laws that treat the members
        of a group alike, and they must share a marginal. Such symmetry is also used unasked, where
        the problem does not tell components apart.

    Attributes
    ----------
    correlation
        The J × J matrix of Pearson correlations, as a CVXPY expression.
    group_correlation
        With `groups`, the G × G matrix for their labels in sorted order. The diagonal has the
        correlation of two members of a group, and is free for a group of one.
    names
        Of the components, in its order.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import numpy as np
    >>> import extremal as ex
    >>> events = [ex.Finite([0, 1], [1 - p, p]) for p in (0.1, 0.2, 0.3)]
    >>> programme = ex.Programme(events)
    >>> any_event = programme.expectation(lambda x: x.sum(axis=1) > 0)
    >>> solution = programme.solve(cp.Maximize(any_event), [programme.correlation == np.eye(3)])
    >>> solution.status, round(solution.value, 6)
    ('optimal', 0.51)
    """

    def __init__(
        self, marginals: Marginals, method: str = "lattice", *, groups: Any = None
    ) -> None:
        components = as_components(marginals).of_kind("pearson")
        if len(components) < 2:
            raise InputError("A programme needs at least two marginals, and there is one.")
        components.check_discrete("A programme", " `ex.discretise` gives a table for such a law.")
        varying = [j for j, law in enumerate(components) if len(law.values) > 1]
        if varying:
            components.select(varying).check_variances()
        checks.choice(method, SPACES, "method")
        self._groups = None if groups is None else Groups.stated(components, groups, method)
        if self._groups is None:
            self._space = SPACES[method](components)
        else:
            self._space = LatticeSpace(components, self._groups.numbers)
        self._solver = Solver(method, self._space)
        self._variables, self.names = self._solver.variables, components.names

    @cached_property
    def correlation(self) -> Any:
        """The J × J matrix of Pearson correlations, as a CVXPY expression."""
        classes = np.arange(len(self.names)) if self._groups is None else self._groups.numbers
        moments = self._moments_of(classes)[np.ix_(classes, classes)]
        np.fill_diagonal(moments, -1)
        return self._matrix(moments, self._space.slopes, self._space.origins, self.names)

    @cached_property
    def group_correlation(self) -> Any:
        """The G × G matrix of the correlations within and between groups, as a CVXPY expression."""
        import cvxpy as cp

        if self._groups is None:
            raise InputError("There are no groups. Give `groups=labels` to the Programme.")
        moments = self._moments_of(self._groups.numbers)
        alone = np.diag(moments.diagonal() < 0)
        free = cp.multiply(alone, cp.diag(cp.Variable(len(alone)))) if alone.any() else 0 * alone
        return self._matrix(moments, np.ones(alone.shape), free, self._groups.names)

    def _moments_of(self, classes: Ints) -> Ints:
        """For each two classes of components, the number of their pair's moment, or −1."""
        first, second = (classes[ends] for ends in self._variables.pairs)
        moments = np.full((classes.max() + 1,) * 2, -1)
        moments[first, second] = moments[second, first] = np.arange(len(first))
        return moments

    def _matrix(self, moments: Ints, slopes: Floats, origins: Any, names: tuple[str, ...]) -> Any:
        from extremal.programmes.labelled import NamedMatrix  # CVXPY takes a while to load.

        variable, entries = self._variables.of_pairs, np.flatnonzero(moments >= 0)
        at = entries, moments.ravel()[entries]
        spread = scipy.sparse.csc_array(
            (slopes.ravel()[entries], at), (moments.size, variable.size)
        )
        matrix = NamedMatrix(
            spread @ variable + origins.flatten(order="C"), moments.shape, order="C"
        )
        matrix.names = names
        return matrix

    def __repr__(self) -> str:
        laws = LAWS[self._solver.method] if self._groups is None else GROUPED_LAWS
        return f"<Programme over every {laws} of {len(self.names)} components>"

    def expectation(
        self, f: Callable[[Any], ArrayLike], *, of: Any = None, weights: ArrayLike | None = None
    ) -> Any:
        """The mean of a function of the counts, as a CVXPY scalar.

        Parameters
        ----------
        f
            It takes an n × J array of points, and returns their n values. An infinite value means
            that the point may never occur. It is evaluated afresh at each `solve`, and is refused
            if it grows so fast that its mean may hang on a tail that is cut off.
        of
            What f depends on, which lets a large problem be bounded. With "total", f takes n
            totals. With a component's name or position, it takes n values of that. With a tuple
            of k of those, it takes an n × k array.
        weights
            With of="total": one number or J of them, for the total Σ weightⱼ · Xⱼ.

        Returns
        -------
        cvxpy.Expression

        Examples
        --------
        >>> import cvxpy as cp
        >>> import numpy as np
        >>> import extremal as ex
        >>> programme = ex.Programme([ex.Poisson(2)] * 3, "extreme")
        >>> stop_loss = programme.expectation(lambda total: np.maximum(total - 8, 0), of="total")
        >>> round(programme.solve(cp.Maximize(stop_loss)).value, 3)
        0.977
        """
        function = Function.stated(self._space.components, f, of, weights)
        if self._groups is not None:
            self._groups.check_weights(function)
        return self._variables.for_function(function)

    def table(self, first: str | int, second: str | int) -> Any:
        """The chances P(first = x, second = y) of two components, as a CVXPY matrix.

        Parameters
        ----------
        first, second
            Their names or positions.

        Returns
        -------
        cvxpy.Expression
            Its rows follow the `values` of the first marginal, and its columns those of the second.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import extremal as ex
        >>> programme = ex.Programme([ex.Finite([0, 1], [1 - p, p]) for p in (0.5, 0.8)])
        >>> table = programme.table(0, 1)
        >>> _ = programme.solve(cp.Maximize(cp.sum(cp.entr(table))))
        >>> table.value.round(4).tolist()
        [[0.1, 0.4], [0.1, 0.4]]
        """
        return self._variables.for_table(*positions(self._space.components, (first, second)))

    def solve(
        self,
        objective: Any,
        constraints: Iterable[Any] = (),
        *,
        time_limit: float | None = None,
        rng: checks.Seed = 0,
        progress: ProgressCallback = None,
    ) -> Solution:
        """Find the best joint law, and a bound that no other passes.

        Afterwards each expression has its `value` under the model, and each constraint its
        `dual_value`, as in CVXPY. A later call starts from the points that this one found.

        Parameters
        ----------
        objective
            `cp.Minimize` of something convex, or `cp.Maximize` of something concave.
        constraints
            A list of CVXPY constraints.
        time_limit
            Seconds after which the best model so far is returned.
        rng
            The seed of the search, or a generator.
        progress
            A function that is called with a `Progress` as the work goes on.

        Returns
        -------
        Solution

        Examples
        --------
        >>> import cvxpy as cp
        >>> import extremal as ex
        >>> programme = ex.Programme([ex.Finite([0, 1], [0.5, 0.5])] * 3)
        >>> r = programme.correlation
        >>> solution = programme.solve(cp.Minimize(r[0, 2]), [r[0, 1] == 0.8, r[1, 2] == 0.7])
        >>> round(solution.value, 6)
        0.5
        """
        clock = Clock(checks.time_limit(time_limit), search_pulse(progress, TOLERANCE))
        return self._solver.solve(objective, constraints, clock, checks.generator(rng))

    def maximum_entropy(
        self,
        constraints: Iterable[Any] = (),
        *,
        time_limit: float | None = None,
        progress: ProgressCallback = None,
    ) -> Solution:
        """Find the law of greatest entropy: the one that assumes least beyond the constraints.

        Parameters
        ----------
        constraints
            A list of linear CVXPY constraints. With none, the components are independent.
        time_limit
            Seconds after which the search gives up.
        progress
            A function that is called with a `Progress` as the work goes on.

        Returns
        -------
        Solution
            Its value is the entropy, −Σ p log p over all points, in nats.

        Examples
        --------
        Three coins with exactly one head give each of three points the same chance:

        >>> import extremal as ex
        >>> programme = ex.Programme([ex.Finite([0, 1], [2 / 3, 1 / 3])] * 3)
        >>> one_head = programme.expectation(lambda total: total == 1, of="total")
        >>> solution = programme.maximum_entropy([one_head == 1])
        >>> solution.status, round(solution.model.probability([0, 1, 0]), 6)
        ('optimal', 0.333333)
        """
        if self._solver.method != "lattice":
            raise InputError(
                "maximum_entropy ranges over every joint law. Leave out method='extreme'."
            )
        clock = Clock(checks.time_limit(time_limit), search_pulse(progress, TOLERANCE))
        return self._solver.maximum_entropy(constraints, clock)

    def minimax(
        self,
        loss: Callable[[Any], Any],
        constraints: Iterable[Any] = (),
        *,
        time_limit: float | None = None,
        rng: checks.Seed = 0,
        progress: ProgressCallback = None,
    ) -> Solution:
        """Choose your own variables so that the greatest mean loss, over all laws, is least.

        Afterwards your variables hold the choice. The solution's `model` is a worst law for it, and
        its `bound` is a worst mean loss that no other choice gets below.

        Parameters
        ----------
        loss
            It takes an n × J array of points, and returns a CVXPY vector of their n losses, which
            is convex in your variables.
        constraints
            Each is on the law, or on your variables, but not on both.
        time_limit
            Seconds after which the best choice so far is returned.
        rng
            The seed of the search, or a generator.
        progress
            A function that is called with a `Progress` as the work goes on.

        Returns
        -------
        Solution

        Examples
        --------
        The forecast of a total whose worst mean square error is least:

        >>> import cvxpy as cp
        >>> import extremal as ex
        >>> programme = ex.Programme([ex.Finite([0, 1], [0.5, 0.5])] * 3)
        >>> forecast = cp.Variable()
        >>> solution = programme.minimax(lambda x: cp.square(x.sum(axis=1) - forecast))
        >>> solution.status, round(solution.value, 4), round(float(forecast.value), 3)
        ('optimal', 2.25, 1.5)
        """
        clock = Clock(checks.time_limit(time_limit), search_pulse(progress, TOLERANCE))
        return Minimax(self._solver, loss, constraints, checks.generator(rng)).run(clock)
