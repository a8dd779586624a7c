"""Saved imitations whose rows come from Gaussian copulas, and whose rare flags are drawn apart."""

from collections.abc import Sequence
from typing import Any

from extremal.couplings.base import Coupling
from extremal.couplings.frame_format import FrameFormat
from extremal.couplings.independent import Blocks
from extremal.marginals.components import Marginals
from extremal.support import checks


class Imitation(Blocks):
    """Blocks that are written as a table. Xᵢ ≤ Xⱼ in every draw, for each of the `orders`."""

    _format: FrameFormat

    def __init__(
        self,
        marginals: Marginals,
        members: Sequence[Sequence[int]],
        parts: Sequence[Coupling],
        orders: Sequence[Sequence[int]],
        frame: dict[str, Any],
    ) -> None:
        super().__init__(marginals, members, parts)
        self._orders = tuple(
            (checks.position(i, self.names), checks.position(j, self.names)) for i, j in orders
        )
        self._format = FrameFormat.restore(frame)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"orders": self._orders, "frame": self._format.state()}
