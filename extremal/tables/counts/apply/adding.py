"""Add up records of any layout into periods × components, and deal with what is missing."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extremal.support.calendar import Days
from extremal.tables.count_table import Events
from extremal.tables.counts.apply.records import GAP, Records, Roles
from extremal.tables.counts.apply.values import on_missing
from extremal.tables.reading import Reading
from extremal.tables.words import NO, YES
from extremal_solvers.runtime.arrays import Floats, Ints, Mask, Values

# Each further column that is kept takes as much memory as the amounts.
_MOST_OTHERS = 12


@dataclass(frozen=True)
class Counted:
    records: Records
    #: Periods × components.
    counts: Values
    names: list[str]
    #: An Arrow array with a label for each period, or None.
    labels: Any
    #: A day in each period, if they have dates.
    days: Days | None
    exposure: Floats | None
    events: Events | None
    #: For the ledger: each time that some were left out, why, and which periods and components.
    cuts: tuple[tuple[str, Mask, Mask], ...] = ()

    def without(self, use: str, *, periods: Any = False, components: Any = False) -> "Counted":
        rows = ~np.broadcast_to(periods, len(self.counts))
        columns = ~np.broadcast_to(components, len(self.names))
        return Counted(
            self.records,
            self.counts[np.ix_(rows, columns)],
            [self.names[k] for k in np.flatnonzero(columns)],
            None if self.labels is None else self.labels.filter(rows),
            None if self.days is None else self.days[rows],
            None if self.exposure is None else self.exposure[np.ix_(rows, columns)],
            self.events and self.events.among(rows, columns),
            (*self.cuts, (use, rows, columns)),
        )


def added_up(records: Records, reading: Reading) -> Counted:
    periods, table, exposure = records.periods, records.roles.table, records.exposure
    if periods.of_records is None:
        counts = records.counts
        if len(records.blanks):
            counts = np.insert(counts, records.blanks, GAP, axis=0)
            exposure = (
                None if exposure is None else np.insert(exposure, records.blanks, np.nan, axis=0)
            )
            fault = f"row {table.blank_rows[0]} is wholly blank, so its counts are missing."
    else:
        counts, exposure = _summed(records, reading)
        for period, component in np.argwhere(counts == GAP)[:1]:
            absent = np.count_nonzero(counts == GAP)
            fault = (
                f"read as a long table, it lacks a row for {records.names[component]!r} in "
                f"{periods.labels[period]} (as for {absent:,} of {counts.size:,} such pairs)."
            )
    if reading.options.missing == "error" and counts.min() == GAP:
        raise on_missing(f"{table.source}: {fault}", counts, reading)
    events = None if records.amounts is None else _events(records)
    counted = Counted(
        records, counts, records.names, periods.labels, periods.days, exposure, events
    )
    return _without_gaps(counted, reading)


def _summed(records: Records, reading: Reading) -> tuple[Ints, Floats | None]:
    """A sum with a gap in it is a gap, unless that is to be read as zero."""
    width, shape = records.counts.shape[1], (len(records.periods.labels), len(records.names))
    pairs = np.asarray(records.periods.of_records) * (shape[1] // width) + records.groups
    counts = np.zeros((shape[0] * shape[1] // width, width), dtype=np.int64)
    for total, column in zip(counts.T, records.counts.T, strict=True):
        np.add.at(total, pairs, np.maximum(column, 0))
        gaps = pairs[column == GAP]
        total[gaps[total[gaps] == 0] if reading.options.missing == "zero" else gaps] = GAP
    if records.is_absent is not None:
        counts[records.is_absent.ravel()] = GAP
    if records.exposure is None:
        return counts.reshape(shape), None

    # Rows with a count add up their exposures. A single event only repeats that of its period.
    roles, exposure = records.roles, np.full(counts.shape, np.nan)
    exposure[pairs] = 0 if roles.count else records.exposure
    if roles.count:
        np.add.at(exposure, pairs, records.exposure)
    elif (differs := np.abs(exposure[pairs, 0] - records.exposure[:, 0]) > 0).any():
        raise roles.exposure[0].error(
            "this exposure differs from that of another event of the same period and component. "
            "Give each period one, or count by shorter periods.",
            differs.argmax(),
        )
    if records.is_absent is not None:
        exposure[records.is_absent.ravel()] = np.nan
    elif unknown := np.count_nonzero(np.isnan(exposure)):
        reading.notes.append(f"Where there is no row, the exposure is NaN: {unknown:,} times.")
    return counts.reshape(shape), exposure.reshape(shape)


def _events(records: Records) -> Events:
    assert records.amounts is not None
    roles, counts, amounts = records.roles, records.counts, records.amounts.values
    if roles.count and amounts is not None:
        amounts = amounts / np.maximum(counts.clip(0).sum(axis=1, keepdims=True), 1)
    row, column = (index.astype(np.int32) for index in np.nonzero(counts > 0))
    return Events(
        roles.table.row_numbers[row],
        None if records.days is None else records.days[row],
        np.asarray(records.periods.of_records)[row].astype(np.int32),
        (records.groups[row] * counts.shape[1] + column).astype(np.int32),
        counts[row, column] if roles.count else None,
        None if amounts is None else np.broadcast_to(amounts, counts.shape)[row, column],
        records.amounts.notes,
        others={} if amounts is None else _other_numbers(roles, row),
    )


def _other_numbers(roles: Roles, rows: Ints) -> dict[str, Floats]:
    found, used = {}, (*roles.time, *roles.by, *roles.amount, *roles.count)
    for column in (own for own in roles.table.columns if own not in used):
        is_number = column.is_number[rows]
        if (is_number | column.is_missing[rows]).all():
            found[column.name] = column.values[rows]
        elif column.levels <= 3 and (column.says(f"{YES}|{NO}")[rows] | is_number).all():
            found[column.name] = 1.0 * (column.says(YES) | (column.values == 1))[rows]
        if len(found) == _MOST_OTHERS:
            break
    return found


def _without_gaps(counted: Counted, reading: Reading) -> Counted:
    counts, missing = counted.counts, reading.options.missing
    if missing == "error" or counts.min() >= 0:
        return counted
    gaps = counts == GAP
    if missing == "zero":
        reading.notes.append(f"Missing counts were read as zero: {gaps.sum():,} of {gaps.size:,}.")
        return replace(counted, counts=np.maximum(counts, 0))
    if missing == "pairwise":
        note = (
            f"{gaps.sum():,} of {gaps.size:,} counts are missing. The rest of their rows is used."
        )
        reading.notes.append(note)
        return replace(counted, counts=np.where(gaps, np.nan, counts))
    has_gap = gaps.any(axis=1)
    reading.notes.append(
        f"Periods with a missing count were left out: {has_gap.sum():,} of {len(gaps):,}."
    )
    return counted.without("a count is missing", periods=has_gap)
