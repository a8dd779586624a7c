"""From class means to class laws: each class owns windows of each marginal's quantile levels.

The classes choose by increasing mean. Each takes, from the mass that is left, the narrowest part
that has its share of the mass and its mean. This is the left-curtain coupling. It needs at most
three windows a class, however many values the marginal has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from extremal_solvers.arrays import Floats, Ints, offsets_of
from extremal_solvers.classes.bands import Steps
from extremal_solvers.compiled import Kernel
from extremal_solvers.threads import in_threads


class Windows(NamedTuple):
    """One component's windows. They divide (0, 1), each reaching to the start of the next."""

    starts: Floats
    owners: Ints

    @property
    def widths(self) -> Floats:
        return np.diff(self.starts, append=1.0)

    def class_means(self, steps: Steps, classes: int) -> Floats:
        integrals = np.diff(steps.integral(np.append(self.starts, 1.0)))
        return np.bincount(self.owners, integrals, classes) * float(classes)


def windows_of(marginals: Sequence[Steps], means: Floats) -> list[Windows]:
    def share_out(j: int) -> Windows:
        order = np.argsort(means[j], kind="stable")
        starts, ranks = _left_curtain(*marginals[j], means[j, order])
        rising = np.argsort(starts, kind="stable")
        starts, owners = starts[rising], order[ranks[rising]].astype(np.int32)
        new_owner = np.diff(owners, prepend=-1) != 0
        return Windows(starts[new_owner], owners[new_owner])

    return in_threads(share_out, range(len(marginals)))


class WindowSampler:
    """The windows in the order of their classes, so that one draw reads one stretch of memory."""

    def __init__(self, windows: Sequence[Windows], classes: int) -> None:
        self._classes, size = classes, len(windows)
        cells = np.concatenate([own.owners * np.int64(size) + j for j, own in enumerate(windows)])
        order = np.argsort(cells, kind="stable")
        self._tables = (
            offsets_of(np.bincount(cells, minlength=classes * size)),
            np.concatenate([own.starts for own in windows])[order],
            np.concatenate([own.widths for own in windows])[order],
        )

    def levels(self, choices: Floats, uniforms: Floats) -> Floats:
        """A row of quantile levels for each uniform choice of a class and row of `uniforms`."""
        chosen = np.minimum((choices * self._classes).astype(np.int64), self._classes - 1)
        levels = uniforms / self._classes
        _place(chosen, *self._tables, levels)
        return levels


@Kernel
def _left_curtain(levels: Floats, scores: Floats, means: Floats) -> tuple[Floats, Ints]:
    """The start of each window and the rank of its class, for increasing `means`.

    What is left below the current mean is a stack of pieces of atoms. What is left above it is
    everything from `frontier` on. A class takes from both, in the ratio that keeps its mean.
    """
    classes, atoms = len(means), len(scores)
    lows, highs, values = np.empty(atoms), np.empty(atoms), np.empty(atoms)
    starts, ranks = np.empty(3 * classes + 2), np.empty(3 * classes + 2, dtype=np.int64)
    stacked = atom = count = 0
    frontier = 0.0
    # What rounding has kept from the classes so far. The next makes it good, so it cannot pile up.
    owed_mass = owed_moment = 0.0
    for rank in range(classes):
        owed_mass, owed_moment = owed_mass + 1 / classes, owed_moment + means[rank] / classes
        mean = owed_moment / owed_mass
        while atom < atoms and (scores[atom] <= mean or levels[atom + 1] <= frontier):
            if levels[atom + 1] > frontier:
                lows[stacked], highs[stacked] = frontier, levels[atom + 1]
                values[stacked], frontier = scores[atom], levels[atom + 1]
                stacked += 1
            atom += 1
        need = owed_mass if rank < classes - 1 else np.inf  # The last takes all that is left.
        first_above, last_start = frontier, -1.0
        while need > 0 and (stacked > 0 or atom < atoms):
            top = stacked - 1
            if stacked > 0 and atom < atoms:
                below = min((scores[atom] - mean) / (scores[atom] - values[top]), 1.0)
            else:
                below = 1.0 if stacked > 0 else 0.0
            above = 1 - below
            # How much the class can take before the piece below, or the atom above, runs out.
            until_piece = (highs[top] - lows[top]) / below if below > 0 else np.inf
            until_atom = (levels[atom + 1] - frontier) / above if above > 0 else np.inf
            taken = min(need, until_piece, until_atom)
            need -= taken
            if below > 0:
                cut = max(highs[top] - taken * below, lows[top])
                cut = lows[top] if taken == until_piece else cut
                owed_mass -= highs[top] - cut
                owed_moment -= (highs[top] - cut) * values[top]
                if cut < highs[top]:
                    count += highs[top] != last_start  # Otherwise the last window grows downwards.
                    starts[count - 1], ranks[count - 1] = cut, rank
                    last_start = highs[top] = cut
                stacked -= cut == lows[top]
            if above > 0:
                cut = min(frontier + taken * above, levels[atom + 1])
                cut = levels[atom + 1] if taken == until_atom else cut
                owed_mass -= cut - frontier
                owed_moment -= (cut - frontier) * scores[atom]
                frontier = cut
                atom += taken == until_atom
        if frontier > first_above:
            starts[count], ranks[count] = first_above, rank
            count += 1
    return starts[:count], ranks[:count]


@Kernel
def _place(chosen: Ints, offsets: Ints, starts: Floats, widths: Floats, levels: Floats) -> None:
    """Turn each mass into the level at which its class's windows have gathered that much."""
    size = levels.shape[1]
    for row in range(len(levels)):
        for j in range(size):
            cell, mass = chosen[row] * size + j, levels[row, j]
            window, last = offsets[cell], offsets[cell + 1] - 1
            while window < last and mass >= widths[window]:
                mass -= widths[window]
                window += 1
            levels[row, j] = starts[window] + min(mass, widths[window])
