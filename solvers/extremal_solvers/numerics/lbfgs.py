"""L-BFGS on whole arrays. SciPy's spends longer on its own books than a large objective takes."""

from collections import deque
from collections.abc import Callable

import numpy as np

from extremal_solvers.runtime.arrays import Floats


class RecentSteps:
    """Newton's direction, with the Hessian estimated from the last few steps."""

    def __init__(self, memory: int) -> None:
        self._steps: deque[tuple[Floats, Floats]] = deque(maxlen=memory)

    def remember(self, move: Floats, change: Floats) -> None:
        """A move, and the change in the gradient that it made."""
        self._steps.append((move, change))

    def forget(self) -> None:
        self._steps.clear()

    def downhill(self, gradient: Floats, first_guess: Callable[[Floats], Floats]) -> Floats:
        """Minus the inverse Hessian times the gradient, by the two-loop recursion.

        The estimate starts from `first_guess`, which multiplies by an inverse Hessian.
        """
        direction: Floats = -gradient
        shares = []
        for move, change in reversed(self._steps):
            share = np.vdot(move, direction) / np.vdot(move, change)
            direction -= share * change
            shares.append(share)
        direction = first_guess(direction)
        for (move, change), share in zip(self._steps, reversed(shares), strict=True):
            excess = np.vdot(change, direction) / np.vdot(move, change)
            direction += (share - excess) * move
        return direction
