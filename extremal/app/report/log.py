"""The report on a log of losses."""

from dataclasses import replace

import numpy as np

from extremal.app.report import figures
from extremal.app.report.templating import fill
from extremal.app.run_output import RunOutput
from extremal.risk.yearly.result import Capital
from extremal.support.display import supported

_PICTURED = {"mean count": "counts", "mean total": "totals", "largest losses": "largest losses"}
_FITS_PLOTTED, _ROWS_LISTED = 8, 60


def render(title: str, output: RunOutput, capital: Capital) -> str:
    model, findings = capital._model, capital._findings
    *rows, total = capital._figures.rows
    rows.sort(key=lambda row: -np.nan_to_num(np.fmax(row.value_at_risk, row.allocation)))
    places = {row.name: k for k, row in enumerate(rows)}
    cells = sorted(
        zip(model.cells, model.rates, strict=True), key=lambda own: places.get(own[0].name, 0)
    )
    checks = {check.name: check for check in findings.checks}
    pictured = list({id(check.picture): check for check in findings.failed}.values())[:6]
    return fill(
        "log.html",
        title,
        output,
        capital=capital,
        model=model,
        supported=supported,
        checks_figure=figures.checks(pictured),
        history_figure=figures.checks(
            [replace(checks[name], name=label) for name, label in _PICTURED.items()]
        ),
        families_figure=capital.interval and capital.families and figures.under_families(capital),
        rows=[*rows[:_ROWS_LISTED], total],
        cells=[
            (
                cell,
                rate,
                figures.severity(cell.law, cell.sample) if k < _FITS_PLOTTED else None,
            )
            for k, (cell, rate) in enumerate(cells)
        ],
    )
