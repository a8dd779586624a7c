"""The result of calibrating or fitting a series."""

from dataclasses import fields
from typing import Any

from extremal.calibration.result import CalibrationResult
from extremal.series.model import CountSeries
from extremal.support.display import notebook_html


class SeriesResult(CalibrationResult):
    """The usual result, whose model is a series."""

    @classmethod
    def like(cls, result: CalibrationResult, **changes: Any) -> "SeriesResult":
        return cls(**{own.name: getattr(result, own.name) for own in fields(result)} | changes)

    @property
    def model(self) -> CountSeries:  # type: ignore[override]
        series: Any = super().model
        return series  # type: ignore[no-any-return]

    def _repr_html_(self) -> str:
        return notebook_html(self.summary())
