"""One script a paper: `compare` gives its numbers, and `draw` its figures."""

from typing import NamedTuple

from matplotlib.figure import Figure


class Departure(NamedTuple):
    """Why we differ from a paper, and the value that follows from that reason."""

    why: str
    expected: float
    tolerance: float = 0


class Row(NamedTuple):
    what: str
    published: float
    computed: float
    #: What the printed digits, or the sampling error, allow.
    tolerance: float
    departure: Departure | None = None

    @property
    def holds(self) -> bool:
        if self.departure is None:
            return abs(self.published - self.computed) <= self.tolerance
        return abs(self.departure.expected - self.computed) <= self.departure.tolerance

    def cells(self) -> list[str]:
        verdict = "agrees" if self.holds else "WRONG"
        if self.departure is not None:
            expected = f"{self.departure.expected:.7g}"
            verdict = (
                f"differs: {self.departure.why}" if self.holds else f"WRONG: expected {expected}"
            )
        return [self.what, f"{self.published:.7g}", f"{self.computed:.7g}", verdict]


def panels(*titles: str, columns: int = 3) -> tuple[Figure, list]:
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(4 * columns, 3.3 * rows), layout="constrained")
    return figure, [
        figure.add_subplot(rows, columns, k + 1, title=title) for k, title in enumerate(titles)
    ]
