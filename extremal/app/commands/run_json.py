"""What `extremal run --json` prints, for every kind of run."""

from typing import Any

from extremal.app.pipeline.folder import Outcome
from extremal.app.run_output import RunOutput, Scenarios
from extremal.app.summaries import fit_as_json
from extremal.risk.yearly.figures import YearFigures
from extremal.risk.yearly.result import Capital
from extremal.series.result import SeriesResult


def run_as_json(output: RunOutput, files: Outcome) -> dict[str, Any]:
    document = fit_as_json(output.result, output.account, output.findings)
    if output.scenarios.sample:
        document["simulated"] = output.scenarios.sample.correlation
    document["level"] = output.run.simulation.level
    document["total"] = output.totals
    if not isinstance(output.result, SeriesResult):  # Its losses are only simulated.
        document["capital"] = output.figures and _figures_as_json(output.figures, output.scenarios)
    if output.capital:
        document["capital"] |= _log_as_json(output.capital)
    return document | {
        "written": list(map(str, files.written)),
        "removed": list(map(str, files.removed)),
        "stale": list(map(str, files.stale)),
    }


def _figures_as_json(figures: YearFigures, scenarios: Scenarios) -> dict[str, Any]:
    simulated = scenarios.losses
    *components, total = figures.rows
    worst = figures.worst and dict(zip(("attained", "bound"), figures.worst, strict=True))
    return {
        "mean": total.mean,
        "value_at_risk": total.value_at_risk,
        "expected_shortfall": total.expected_shortfall,
        "value_at_risk_error": figures.exact.value_at_risk_error(figures.level),
        "simulated_value_at_risk": simulated and simulated.value_at_risk(figures.level),
        "sum_of_stand_alone": figures.stand_alone,
        "worst_value_at_risk": worst,
        "components": [row._asdict() for row in components],
        "layers": [row._asdict() for row in figures.layers],
    }


def _log_as_json(capital: Capital) -> dict[str, Any]:
    model = capital._model
    fits = [
        {
            "name": cell.name,
            "losses": len(cell.sample),
            "threshold": cell.sample.threshold,
            "frequency": repr(frequency),
            "severity": repr(cell.severity),
            "notes": cell.notes,
        }
        for cell, frequency in zip(model.cells, model.average_year.model.marginals, strict=True)
    ]
    return {
        "passed": not capital._findings.failed,
        "value_at_risk_interval": capital.interval,
        "retained_interval": capital.retained_interval,
        "average_year": capital.average_year,
        "families": capital.families,
        "holdout": capital.holdout.reset_index().to_dict("records"),
        "drivers": capital.drivers,
        "threshold": min(cell.sample.threshold for cell in model.cells),
        "fits": fits,
        "cautions": capital.notes,
    }
