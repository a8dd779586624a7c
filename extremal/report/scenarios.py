"""Simulate a run's scenarios in one pass, writing them out and keeping what the report shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremal.couplings.base import Coupling
from extremal.errors import InputError
from extremal.io.run_file import SimulationSettings
from extremal.io.table_writer import WriteBatch
from extremal.risk.losses import Losses
from extremal.risk.simulation import simulate_years
from extremal.support.moments import Moments
from extremal.support.progress import ProgressCallback
from extremal_solvers.arrays import Floats, Ints

_VALUES_FOR_PLOTS = 2_000_000


@dataclass(frozen=True)
class Scenarios:
    correlation: Floats
    #: The first scenarios' counts.
    sample: Ints
    #: With no severities, every event counts as a loss of 1.
    losses: Losses


def simulate_scenarios(
    model: Coupling,
    severities: list[Any] | None,
    settings: SimulationSettings,
    write: WriteBatch,
    progress: ProgressCallback,
) -> Scenarios:
    moments, kept = Moments(), list[Ints]()
    headings = _headings(model.names, severities is not None)

    def on_chunk(counts: Ints, losses: Floats) -> None:
        if (room := _VALUES_FOR_PLOTS // len(model.names) - moments.count) > 0:
            kept.append(counts[:room].copy())
        moments.add(counts)
        write(headings, [*np.ascontiguousarray(counts.T), *(losses if severities else [])])

    losses = simulate_years(
        model,
        severities,
        settings.scenarios,
        settings.seed,
        settings.level,
        progress=progress,
        on_chunk=on_chunk,
    )
    return Scenarios(moments.correlation(), np.concatenate(kept), losses)


def _headings(names: Sequence[str], with_losses: bool) -> list[str]:
    headings = [*names, *((f"{name} loss" for name in (*names, "total")) if with_losses else ())]
    if len(set(headings)) < len(headings):
        raise InputError(
            "The columns of losses are headed 'NAME loss' and 'total loss', and one of those would "
            "repeat a heading. Rename the component called 'total', or the one ending in ' loss'."
        )
    return headings
