"""Simulate a run's scenarios in one pass, writing them out and keeping what the report shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extremal.couplings.base import Coupling
from extremal.errors import InputError
from extremal.io.run_file import SimulationSettings
from extremal.io.table_writer import WriteBatch
from extremal.processes.base import are_counts
from extremal.risk.losses import Losses
from extremal.risk.marks import YearModel
from extremal.risk.simulation import simulate_years
from extremal.support.correlations import SampleCorrelation
from extremal.support.progress import ProgressCallback, report
from extremal_solvers.arrays import Floats, Values, blocks

_VALUES_FOR_PLOTS = 2_000_000


@dataclass(frozen=True)
class Scenarios:
    correlation: Floats
    #: How many scenarios that is from.
    correlated: int
    #: The first scenarios.
    sample: Values
    #: With no severities, every event counts as a loss of 1. None if the components are no counts.
    losses: Losses | None


def simulate_scenarios(
    model: Coupling,
    year: YearModel,
    settings: SimulationSettings,
    write: WriteBatch,
    progress: ProgressCallback,
) -> Scenarios:
    """The scenarios are `year`'s. Where that has several periods, the plots still show one."""
    severities, is_own = year.laws, year.periods == 1 and year.model is model
    found, kept = SampleCorrelation(len(model.names), model.kind), list[Values]()
    headings = _headings(model.names, severities is not None)

    def observe(counts: Values) -> None:
        if (room := _VALUES_FOR_PLOTS // len(model.names) - found.moments.count) > 0:
            kept.append(counts[:room].copy())
        found.add(counts)

    def on_chunk(counts: Values, losses: Floats | None = None) -> None:
        if is_own:
            observe(counts)
        write(
            headings,
            [
                *np.ascontiguousarray(counts.T),
                *(losses if severities and losses is not None else []),
            ],
        )

    if not are_counts(model._components):
        rng = np.random.default_rng(settings.seed)
        for batch in blocks(settings.scenarios, _VALUES_FOR_PLOTS // len(model.names)):
            on_chunk(model.sample(batch.stop - batch.start, rng=rng))
            report(progress, "simulate", batch.stop / settings.scenarios)
        return Scenarios(found.correlation(), found.rows_used, kept[0], None)
    if not is_own:
        observe(
            model.sample(
                min(settings.scenarios, _VALUES_FOR_PLOTS // len(model.names)), rng=settings.seed
            )
        )
    losses = simulate_years(
        year,
        settings.scenarios,
        settings.seed,
        settings.level,
        progress=progress,
        on_chunk=on_chunk,
    )
    return Scenarios(found.correlation(), found.rows_used, np.concatenate(kept), losses)


def _headings(names: Sequence[str], with_losses: bool) -> list[str]:
    headings = [*names, *((f"{name} loss" for name in (*names, "total")) if with_losses else ())]
    if len(set(headings)) < len(headings):
        raise InputError(
            "The columns of losses are headed 'NAME loss' and 'total loss', and one of those would "
            "repeat a heading. Rename the component called 'total', or the one ending in ' loss'."
        )
    return headings
