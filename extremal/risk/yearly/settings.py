"""What the user stated. None leaves a choice to be made from the log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.names import by_component

#: Fewer draws cannot place the ends of a 90% interval.
LEAST_DRAWS = 20
EACH_YEAR = "each year"


@dataclass(frozen=True)
class Settings:
    level: float = 0.999
    threshold: Any = None
    censored: Any = None
    maximum: Any = None
    inflation: Any = None
    families: Any = None
    tail_from: Any = None
    borrow: Any = None
    #: Laws by component; or a `partial` that gives those for the names and thresholds.
    severities: Any = None
    trend: bool | None = None
    season: Any = None
    lags: int | None = None
    layers: Any = None
    bootstrap: int | None = None
    totals_correlation: float = 0.3
    #: The arguments of `fit`, for the counts of one period.
    counts: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        checks.fraction(self.level, "level")
        if checks.non_negative(self.totals_correlation, "totals_correlation") > 1:
            raise InputError(f"totals_correlation is {self.totals_correlation}. Give at most 1.")
        if (
            self.bootstrap is not None
            and 0 < checks.count(self.bootstrap, "bootstrap") < LEAST_DRAWS
        ):
            raise InputError(
                f"bootstrap is {self.bootstrap}, and a 90% interval needs {LEAST_DRAWS} refits or "
                "more; 0 leaves it out."
            )

    def each(self, key: str, names: Sequence[str]) -> list[Any]:
        """From one value for all components, or a dict by name with "default" for the rest."""
        value = getattr(self, key)
        by_name = checks.by_label(value)
        return by_component(
            {"default": value} if by_name is None else by_name, names, f"capital.{key}"
        )
