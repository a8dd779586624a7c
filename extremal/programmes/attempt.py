"""What one try at a problem gave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremal.programmes.found import Found
from extremal.programmes.functions import Entries
from extremal.programmes.space import Expectation, Space
from extremal_solvers.conic.scaling import Scaled
from extremal_solvers.runtime.arrays import Floats, specified_pairs


@dataclass(frozen=True)
class Means:
    """For each of the moments, what a `Mean` holds."""

    values: Floats
    sizes: Floats
    exposures: Floats


@dataclass(frozen=True)
class Attempt:
    """In the units of the conic problem. Nothing in it has been judged."""

    #: No law has a lower objective. It is infinite if none meets the constraints.
    bound: float = -math.inf
    potentials: list[Floats] | None = None
    found: Found | None = None
    means: Means | None = None
    x: Floats | None = None
    z: Floats | None = None
    is_late: bool = False
    #: The least chance that the solver can tell from zero.
    resolution: float = 1e-14

    def with_law(self, found: Found | None, scaled: Scaled, x: Floats, z: Floats) -> "Attempt":
        """The variables and the duals are those of the scaled problem."""
        if found is None:
            return self
        return replace(self, found=found, x=scaled.sizes * x, z=scaled.duals(z))


def means_under(
    space: Space, found: Found, pairs: Floats, wanted: Sequence[Expectation | Entries]
) -> Means:
    """Worked out from the model, and not by a solver."""
    used = specified_pairs(pairs)
    moments = np.zeros(0)
    if len(used[0]):
        moments = (found.correlations - space.origins)[used] / space.slopes[used]
    parts: list[tuple[Floats, ...]] = [(moments, np.ones(len(moments)), np.zeros(len(moments)))]
    for own in wanted:
        if isinstance(own, Entries):
            chances = found.table(own.members).ravel()[own.numbers]
            parts.append((chances, chances, 1.0 * (chances > 0)))
        else:
            parts.append(tuple(np.array(found.mean(own.function))[:, None]))
    return Means(*map(np.concatenate, zip(*parts, strict=True)))
