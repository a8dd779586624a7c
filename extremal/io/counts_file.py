"""Observed counts: a row for each observation and a column for each component."""

import re
from typing import NamedTuple

import numpy as np

from extremal.errors import InputError
from extremal.io.files import PathLike
from extremal.io.tables import (
    TOTAL,
    Row,
    TextTable,
    is_missing,
    is_number,
    keyword,
    read_table,
    refuse_total,
)
from extremal.marginals.fitting import checked_counts
from extremal.support import checks
from extremal_solvers.arrays import Ints

_INDEX_HEADINGS = (
    "",
    "id",
    "index",
    "unnamed0",
    "rownames",
    "rowlabels",
    "date",
    "year",
    "timestamp",
)
# These may also name counts, so their values must look like an index too.
_ORDER_HEADINGS = (
    "x",
    "t",
    "no",
    "row",
    "obs",
    "time",
    "period",
    "day",
    "week",
    "month",
    "quarter",
)
_YEAR = re.compile(r"(19|20)\d\d")
_STAMP = re.compile(r"(19|20)\d\d[01]\d([0-3]\d)?")
# A short table may count up, or add up, by chance.
_TELLING_ROWS = 8
_HEADER_OR_COUNTS = (
    "this could be a header of numbers, or counts. Head the columns with names, or put 'index' "
    "above the row labels."
)


class CountData(NamedTuple):
    counts: Ints
    names: list[str]
    skipped: list[str]


def read_counts(path: PathLike) -> CountData:
    table = read_table(path)
    header, body = _locate(table)
    width = max(len(row.cells) for row in body)
    headings = [f"X{k + 1}" for k in range(width)] if header is None else header.cells
    if table.delimiter == " " and len(headings) == width - 1:
        headings = ["", *headings]  # R's write.table gives the row names no heading.
    for row in body:
        if len(row.cells) > len(headings):
            message = f"{row.cells[-1]!r} has no heading. Remove it, or head its column."
            raise table.error(row, len(row.cells) - 1, message)
    refuse_total(TextTable(table.source, body, table.delimiter), range(width))

    columns: dict[str, Ints] = {}
    skipped = []
    for k, heading in enumerate(headings):
        cells = [row[k] for row in body]
        if not heading and not any(cells):
            continue
        if _is_label(heading, cells):
            skipped.append(heading or f"column {k + 1}")
            continue
        counts = np.array([_count(table, row, k) for row in body])
        if fault := _fault(heading, counts, heading in columns):
            raise table.error(header or body[0], k, fault)
        columns[heading] = counts
    names, counts = list(columns), np.transpose(list(columns.values()))
    if len(names) > 1 and len(counts) > 1:
        _refuse_sums(table, header or body[0], body, counts, list(map(headings.index, names)))
        if header is None and counts[0].min() > 10 * (counts[1:].max() + 1):
            raise table.error(body[0], None, _HEADER_OR_COUNTS)
    try:
        return CountData(*checked_counts(counts, names), skipped)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None


def _locate(table: TextTable) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the observations: not the titles or the footnotes."""
    numbers = [sum(map(is_number, row.cells)) for row in table.rows[:50]]
    if not any(numbers):
        raise table.error(table.rows[0], None, "no counts were found. Is this the right file?")
    # A title may hold a year, but it has fewer numbers than the observations do.
    start = next(k for k, count in enumerate(numbers) if 2 * count > max(numbers))
    # Observations with many cells missing may stand between there and the header.
    start = max((k + 1 for k in range(start) if _is_worded(table.rows[k])), default=start)
    body = table.rows[start:]
    while _is_footnote(body[-1], body[0]):
        body = body[:-1]
    above = table.rows[start - 1] if start else None
    if above is not None and (above.filled > 1 or body[0].filled <= 2):
        return above, body
    if body[0][0] and keyword(body[0][0]) in (*_INDEX_HEADINGS, *_ORDER_HEADINGS):
        return body[0], body[1:]  # The components' names are numbers.
    if not body[0][0] and all(row[0] for row in body[1:]):
        return body[0], body[1:]  # The corner above an index is empty.
    # pandas heads unnamed columns 0, 1, 2, …; and a word may be a corner as well as a row's label.
    labels = body[0].cells
    numbered = len(labels) > 1 and labels == [str(k) for k in range(len(labels))]
    if numbered or (re.fullmatch(r"\D+", labels[0]) and len(set(labels)) == len(labels)):
        raise table.error(body[0], None, _HEADER_OR_COUNTS)
    return None, body


def _is_footnote(row: Row, observation: Row) -> bool:
    """Words on a line of their own, unless they look like the label of a row with no counts."""
    label = observation[0]
    alike = not is_number(label) and label.count(" ") == row[0].count(" ")
    alone = len(row.cells) == 1 < len(observation.cells)
    return alone and bool(re.search(r"[^\W\d]{3}", row[0])) and not alike


def _is_worded(row: Row) -> bool:
    words = [cell for cell in row.cells if not is_missing(cell)]
    return len(words) > 1 and not any(map(is_number, words))


def _is_label(heading: str, cells: list[str]) -> bool:
    given = [cell for cell in cells[:1000] if not is_missing(cell)]
    numbers = sum(map(is_number, given))
    if given and numbers < len(given) / 4:
        return True
    if all(map(_YEAR.fullmatch, cells)) and "year" in keyword(heading):
        return True
    ends_in_period = re.search(r"[ _.-](period|day|week|month|quarter)$", heading, re.IGNORECASE)
    if (keyword(heading) in _ORDER_HEADINGS or ends_in_period) and all(map(str.isdecimal, cells)):
        steps = np.diff([int(cell) for cell in cells])
        # Only one of the plain headings is believed when its values skip.
        rising = not ends_in_period and (steps > 0).all()
        return len(cells) > 3 and bool(
            rising
            or max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.7
            or all(map(_STAMP.fullmatch, cells))
        )
    if re.search(r"[ _.-][iI][dD]$|[a-z]I[dD]$", heading):
        return True
    return keyword(heading) in _INDEX_HEADINGS and (bool(heading) or len(set(cells)) == len(cells))


def _count(table: TextTable, row: Row, column: int) -> int:
    text = row[column]
    if text.isascii() and text.isdigit() and len(text) < 16:
        return int(text)
    if is_missing(text):
        raise table.error(row, column, "the count is missing. Fill it in, or delete the row.")
    value = table.number(row, column)
    if not (0 <= value <= checks.LARGEST_INTEGER and value.is_integer()) or "%" in text:
        raise table.error(row, column, f"{text} is not a count. Use whole numbers, 0 or more.")
    return int(value)


def _fault(heading: str, counts: Ints, repeated: bool) -> str:
    if not heading or repeated:
        return f"the heading is {'repeated' if repeated else 'missing'}. Give each column its own."
    if len(counts) >= _TELLING_ROWS and set(np.diff(counts)) in ({1}, {-1}):
        return f"{heading!r} goes in steps of one, like an index. Head it 'index', or delete it."
    return ""


def _refuse_sums(
    table: TextTable, header: Row, body: list[Row], counts: Ints, at: list[int]
) -> None:
    """A column or a closing row that adds up the rest, unless that may be chance."""
    telling = len(counts) >= _TELLING_ROWS and counts.sum() >= 10 * _TELLING_ROWS
    for j in np.flatnonzero((2 * counts == counts.sum(axis=1, keepdims=True)).all(axis=0)):
        if TOTAL.search(heading := header[at[j]]) or (telling and len(at) > 2):
            message = f"{heading!r} is the total of the other columns. Delete it."
            raise table.error(header, at[j], message)
    unlabelled = body[-1].filled < body[-2].filled
    if (telling or unlabelled) and (counts[-1] == counts[:-1].sum(axis=0)).all():
        raise table.error(body[-1], None, "this is a total of the rows above. Delete it.")
