"""The worst years of a simulation, kept in bounded memory whatever order they arrive in."""

import numpy as np

from extremal_solvers.arrays import Floats, Ints


class Largest:
    """The `size` rows with the greatest keys. Of equal keys, the earlier years are kept."""

    def __init__(self, size: int) -> None:
        self._size, self._floor = size, -np.inf
        self._parts: list[tuple[Floats | Ints, ...]] = []
        self._held = 0

    def add(self, keys: Floats, years: Ints | None = None, rows: Floats | None = None) -> None:
        """Give `years` and `rows` with every batch or with none."""
        wanted = np.flatnonzero(keys >= self._floor)
        self._parts.append(
            tuple(array[wanted] for array in (keys, years, rows) if array is not None)
        )
        self._held += len(wanted)
        if self._held > 2 * self._size:
            self._trim()

    def in_order(self) -> tuple[Floats, Floats]:
        """The keys from the greatest down, and their rows if there are any."""
        self._trim()
        keys, *rest = self._parts.pop()
        if not rest:
            return np.sort(keys)[::-1].astype(float, copy=False), np.zeros(0)
        order = np.lexsort((rest[0], -keys))
        return keys[order].astype(float, copy=False), rest[1][order].astype(float, copy=False)

    def _trim(self) -> None:
        keys, *rest = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
        self._parts.clear()
        if len(keys) > self._size and not rest:
            keys.partition(-self._size)
            keys, self._floor = keys[-self._size :].copy(), keys[-self._size]
        elif len(keys) > self._size:
            self._floor = np.partition(keys, -self._size)[-self._size]
            kept, tied = keys > self._floor, np.flatnonzero(keys == self._floor)
            tied = tied[np.argsort(rest[0][tied])]
            kept[tied[: self._size - np.count_nonzero(kept)]] = True
            keys, *rest = (array.compress(kept, axis=0) for array in (keys, *rest))
        self._parts, self._held = [(keys, *rest)], len(keys)
