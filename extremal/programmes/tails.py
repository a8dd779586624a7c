"""What cutting the marginals' tails can do to the mean of a function.

A count beyond the values that are `kept` is taken as the nearest of them. The function is tried at
points that are pushed ever further out, to see how much that can change it. Within a marginal's
table, each distance has a known chance. Beyond the table, the distance d has a mean square of at
most truncation error² × variance. So a change of at most L d² moves the mean by L times that.
"""

from collections.abc import Sequence

import numpy as np

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.programmes.functions import Function
from extremal_solvers.runtime.arrays import Floats, Values

# Points of each of two kinds, usual ones and any, at which a function is tried.
_TRIALS = 32
# Beyond its table a count is pushed by 1, 2, 4, … up to 16,384.
_FAR_PUSHES = 2 ** np.arange(15)
# A change that grows by more than this with the last doubling outgrows a square.
_OUTGROWING = 4.5
# Such a function is refused if its tails may then hold more than this share of its size.
_NEGLIGIBLE = 1e-8
# Any function is refused if so much of its size may lie in the part of a table that is cut off.
_MOST_IN_CUT = 1e-4
# A value that overflows at one push is above this at the push before, which is half as far.
_OVERFLOWING = 1e50
_LOWER, _UPPER = 0, -1


class Trial:
    def __init__(self, function: Function, laws: Sequence[Marginal], kept: Sequence[slice]) -> None:
        self._function, self._laws, self._kept = function, laws, kept
        # The same points every time, so that a programme is one problem whatever its seed.
        rng = np.random.default_rng(0)
        tables = [law.values[own] for law, own in zip(laws, kept, strict=True)]
        usual = [rng.choice(law.values, _TRIALS, p=law.probabilities) for law in laws]
        anywhere = [rng.choice(table, _TRIALS) for table in tables]
        corners = [table[[0, -1]] for table in tables]
        self._points = np.hstack([usual, anywhere, corners]).T
        sizes = np.nan_to_num(np.abs(function(self._points)), posinf=0)
        #: About how large the function's values are, and the least of them that is not zero.
        self.size = float(sizes[:_TRIALS].max() or min(sizes.max(), 1) or 1)
        self.least = float(sizes[sizes > 0].min(initial=self.size))
        #: A marginal whose far tail was banned at every point that was tried.
        self.banned_tail: Marginal | None = None
        #: The most by which the cuts move its mean, under any joint law.
        self.tails = sum(self._tail(j, side) for j in range(len(laws)) for side in (_LOWER, _UPPER))

    def _tail(self, j: int, side: int) -> float:
        """The part of `tails` in which this count, on this side, is the furthest out of all."""
        law, own = self._laws[j], self._kept[j]
        outside = slice(0, own.start) if side == _LOWER else slice(own.stop, None)
        distances = np.abs(law.values[outside] - law.values[own][side])
        in_table = 0.0
        if len(distances):
            pushes = np.geomspace(distances.min(), distances.max(), min(len(distances), 12))
            pushes = np.unique(distances[np.abs(distances - pushes[:, None]).argmin(axis=1)])
            changes = self._changes(j, side, pushes)
            in_table = float(
                changes[np.searchsorted(pushes, distances)] @ law.probabilities[outside]
            )
        if not in_table <= _MOST_IN_CUT * self.size:
            raise _too_fast(law, side)
        if not _is_cut(law, side):
            return in_table

        changes = self._changes(j, side, distances.max(initial=0) + _FAR_PUSHES)
        if not changes[-1] < 1e300:
            raise _too_fast(law, side)
        # A count between two pushes is at least half as far out as the larger.
        steepest = np.max(changes / np.maximum(_FAR_PUSHES / 2, 1) ** 2)
        beyond = float(steepest) * law.truncation_error**2 * law.variance
        if changes[-1] > _OUTGROWING * changes[-2] and beyond > _NEGLIGIBLE * self.size:
            raise _too_fast(law, side)
        return in_table + beyond

    def _changes(self, j: int, side: int, pushes: Values) -> Floats:
        """The most that the function changes if this count goes so far out, alone or with all."""
        trials = np.repeat(self._points[None], len(pushes) + 1, axis=0)
        pushes = np.append(0, pushes)
        trials[:, :, j] = self._pushed(j, side, pushes)[:, None]
        trials[:, 0] = np.transpose([self._pushed(k, side, pushes) for k in range(len(self._laws))])
        values = self._values(trials.reshape(-1, len(self._laws))).reshape(len(pushes), -1)
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(np.abs(values[1:] - values[0]), nan=np.inf, posinf=np.inf)
        # An infinite value bans a point, unless it is an overflow, which large ones lead up to.
        is_banned = np.isinf(values[1:]) | np.isinf(values[0])
        changes[is_banned & (np.nan_to_num(np.abs(values), posinf=0).max() < _OVERFLOWING)] = 0
        if np.isinf(values[1:]).all(axis=1).any():
            self.banned_tail = self._laws[j]
        return np.maximum.accumulate(changes.max(axis=1))

    def _values(self, points: Values) -> Floats:
        try:
            return self._function.unchecked(self._function.argument(points))
        except (IndexError, OverflowError, TypeError):
            return np.full(len(points), np.nan)

    def _pushed(self, j: int, side: int, pushes: Values) -> Values:
        """A marginal's last kept value, pushed outwards no further than the law may go."""
        law = self._laws[j]
        end = law.values[self._kept[j]][side]
        pushed = end + pushes if side == _UPPER else end - pushes
        if not _is_cut(law, side):
            return np.asarray(np.clip(pushed, law.values[0], law.values[-1]))
        return np.asarray(np.maximum(pushed, 0) if law.values[0] >= 0 else pushed)


def _is_cut(law: Marginal, side: int) -> bool:
    """Whether the law may go on beyond this end of its table."""
    cut_off = law.truncation_error**2 * law.variance
    # A first value that is far likelier than all that was cut off is where the law begins.
    return cut_off > 0 and (side == _UPPER or law.probabilities[0] < 1e-9 + 1e4 * cut_off)


def bans_a_tail(law: Marginal) -> InputError:
    return InputError(
        f"A function bans the far tail of {law}. That tail is cut off here, so a model could not "
        "be held to the ban. Give a Finite marginal, or limit the chance of those points by a "
        "constraint, such as expectation(lambda total: total == 10, of='total') == 1."
    )


def _too_fast(law: Marginal, side: int) -> InputError:
    where, cap = ("above", "minimum") if side == _UPPER else ("below", "maximum")
    likely = law.values[law.probabilities > 1e-6 * law.probabilities.max()][side]
    return InputError(
        f"The function grows too fast, or is not defined, in the tail of {law} far {where} "
        f"{likely}. That tail is cut off, and the mean may hang on it, so that no bound "
        f"would hold. Cap the counts at a level that matters, as with np.{cap}(x, {likely}), or "
        "give a Finite marginal."
    )
