"""One script a paper: `compare` gives its numbers, and `draw` its figures."""

from typing import NamedTuple

from matplotlib.figure import Figure


class Row(NamedTuple):
    what: str
    published: float
    computed: float
    #: What the printed digits, or the sampling error, allow.
    tolerance: float
    explanation: str = ""

    @property
    def agrees(self) -> bool:
        return abs(self.published - self.computed) <= self.tolerance

    def cells(self) -> list[str]:
        verdict = "agrees" if self.agrees else f"differs: {self.explanation or 'UNEXPLAINED'}"
        return [self.what, f"{self.published:.7g}", f"{self.computed:.7g}", verdict]


def panels(*titles: str, columns: int = 3) -> tuple[Figure, list]:
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(4 * columns, 3.3 * rows), layout="constrained")
    return figure, [
        figure.add_subplot(rows, columns, k + 1, title=title) for k, title in enumerate(titles)
    ]
