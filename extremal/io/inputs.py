"""Marginals and a target, from either kind of input."""

from dataclasses import dataclass
from typing import Any

from extremal.calibration.calibrate import calibrate
from extremal.calibration.fit import Observed
from extremal.calibration.result import CalibrationResult
from extremal.io.counts_file import read_counts
from extremal.io.files import PathLike
from extremal.io.marginals_file import MarginalsFile
from extremal.io.matrix_file import read_matrix
from extremal.marginals.components import Components
from extremal_solvers.arrays import Floats


@dataclass(frozen=True)
class Inputs:
    components: Components
    target: Floats
    #: Columns of count data that were read as dates, labels or an index, and left out.
    skipped: list[str]
    observed: Observed | None = None

    def calibrate(self, **options: Any) -> CalibrationResult:
        """`options` are those that the user gave, since the defaults depend on the input."""
        if self.observed is not None:
            return self.observed.calibrate(**options)
        return calibrate(self.components, self.target, **options)


def from_tables(marginals: PathLike, correlation: PathLike) -> Inputs:
    file = MarginalsFile(marginals)
    components, target = read_matrix(correlation, file.components)
    took_labels = components.named and not file.components.named
    # The matrix's labels may show which column holds the names, and so their order.
    if took_labels and (named := file.named_like(components.names)):
        components, target = read_matrix(correlation, named)
    return Inputs(components, target, [])


def from_counts(data: PathLike, fit: str | None, shrink: float | None) -> Inputs:
    counts, names, skipped = read_counts(data)
    observed = Observed.of(counts, names, fit or "empirical", shrink or 0.0)
    return Inputs(observed.components, observed.target, skipped, observed)
