"""Find the header of a table, and the titles, units and footnotes around its body."""

import re
from typing import NamedTuple

import numpy as np

from extremal.errors import InputError
from extremal.tables import hints
from extremal.tables.body import comment_rows, merged_levels, rule_rows
from extremal.tables.dates import moments
from extremal.tables.options import ROLES
from extremal.tables.periods import are_periods
from extremal.tables.questions import Answer, Fork
from extremal.tables.reading import Reading
from extremal.tables.table import Table, values_of
from extremal.tables.words import FAULT, UNIT, is_missing, is_number, says

_HEAD_ROWS = 50
_CELLS_SAMPLED = 60


class Frame(NamedTuple):
    """What stands around the body."""

    #: The numbers of the header's rows.
    header: list[int]
    #: The positions of the other rows that are no data, and what each is.
    others: dict[int, str]


class _Row:
    """One that is not empty, by its first cells."""

    def __init__(self, sheet: Table, at: int) -> None:
        self.at, self.filled = at, int(sheet.filled[at])
        self.cells = sheet.row(at, _CELLS_SAMPLED)
        self.first = next(filter(None, self.cells), "")
        has_number = ~np.isnan(values_of(sheet.columns[:_CELLS_SAMPLED], [at])[0])
        #: For each cell, whether it is a number, a sum of money or a date.
        self.is_value = has_number | [is_number(own) or bool(moments(own)) for own in self.cells]
        self.values = 0 if self.first.endswith(":") else int(self.is_value.sum())
        self.words = [own for own in self.cells if not is_missing(own) and not says(FAULT, own)]

    @property
    def is_worded(self) -> bool:
        return len(self.words) > 1 and not self.is_value.any() and not self.first.endswith(":")

    def is_corner_above(self, below: "_Row") -> bool:
        """Words above the first columns, and nothing above the two or more that follow."""
        is_short = not any(self.cells[self.filled :]) and self.filled + 1 < below.filled
        return is_short and not self.values

    def gives_units_of(self, below: "_Row") -> bool:
        """It has no values, and words such as "EUR" or "(kg)" above the numbers."""
        given = [k for k, cell in enumerate(self.cells) if cell]
        above_numbers = [k for k in given if below.is_value[k]]
        if self.values or not above_numbers:
            return False
        has_no_label = not self.cells[0] and below.cells[0] and above_numbers == given
        if has_no_label and (self.words or not is_number(below.cells[0]) or self.says_units):
            return True
        worded = [self.cells[k] for k in above_numbers if self.cells[k] in self.words]
        return bool(worded) and all(says(UNIT, cell) for cell in worded)

    @property
    def says_units(self) -> bool:
        return any(says(UNIT, cell) for cell in self.cells)


def find_frame(sheet: Table, reading: Reading) -> Frame:
    options, comments = reading.options, comment_rows(sheet)
    rows = np.flatnonzero((sheet.filled > 0) & ~comments & ~rule_rows(sheet))
    if not len(rows):
        raise InputError(f"{sheet.source} is empty.")
    head = [_Row(sheet, at) for at in rows[:_HEAD_ROWS]]
    if options.header is not None:
        header, start = list(options.header), max(options.header, default=0) + 1
    elif sheet.frame is not None or options.cells:
        header = [1 if sheet.frame is not None else int(sheet.row_numbers[rows[0]])]
        start = header[0] + 1
    else:
        found, first = _find_header(sheet, head, reading)
        if not found and first and comments[first - 1] and _heads(sheet, first):
            found = [first - 1]
        header, start = sheet.row_numbers[found].tolist(), int(sheet.row_numbers[0]) + first

    is_title = sheet.row_numbers[rows[:_HEAD_ROWS]] < min(header, default=start)
    others = dict.fromkeys(rows[:_HEAD_ROWS][is_title].tolist(), "title")
    body = rows[sheet.row_numbers[rows] >= start]
    first_two = [_Row(sheet, at) for at in body[:2]]
    if header and len(body) > 1 and first_two[0].gives_units_of(first_two[1]):
        others[first_two.pop(0).at] = "units"
    for at in body[:0:-1][:_HEAD_ROWS] if sheet.frame is None and not options.cells else ():
        if not _is_footnote(sheet, _Row(sheet, at), first_two[0]):
            break
        others[int(at)] = "footnote"
    return Frame(header, dict(sorted(others.items())))


def _find_header(sheet: Table, head: list[_Row], reading: Reading) -> tuple[list[int], int]:
    """The header's positions, which may be none, and that at which the body starts."""
    most = max(row.values for row in head)
    if not most:
        first = next(row for row in head if row.filled >= max(own.filled for own in head) - 1)
        return [first.at], first.at + 1
    # A title may hold a year, but it has fewer numbers than the observations do.
    start = next(k for k, row in enumerate(head) if 2 * row.values > most)
    widest = max(row.filled for row in head[start:])
    worded = [k for k, row in enumerate(head) if row.is_worded]
    full = [k for k in worded if head[k].filled >= widest - 1]
    above = [k for k in worded if k < start]
    has_header = bool(full) and full[0] < start
    if start + 1 < len(head) and _names_periods(sheet, head[start], head[start + 1], has_header):
        return [head[start].at], head[start].at + 1
    # In a narrow table, "Year, 2026" above the header has as many numbers as an observation.
    if full and start < full[0] < min(6, len(head) / 2):
        is_title = [row.filled <= min(2, widest) and not row.is_value[0] for row in head[: full[0]]]
        above = full[:1] if all(is_title) else above
    # Below the header may stand its units, or observations whose numbers are missing.
    while len(above) > 1 and above[-2] in full and _is_below_header(head, above[-2], above[-1]):
        above.pop()
    start = above[-1] + 1 if above else start
    if start and (head[start - 1].filled > 1 or head[start].filled <= 2):
        header = _with_upper_levels(sheet, head, start)
        return header, header[-1] + 1
    is_header = _is_header_of_numbers(sheet, head[start:], reading)
    return [head[start].at] * is_header, head[start].at + is_header


def _is_below_header(head: list[_Row], upper: int, lower: int) -> bool:
    """Unless the upper row needs the lower to tell its columns apart."""
    row, later = head[lower], head[lower + 1 :]
    recur = [any(own.cells[k] == cell for own in later) for k, cell in enumerate(row.cells) if cell]
    is_distinct = len(set(head[upper].words)) == len(head[upper].words) >= len(row.words)
    has_gaps = row.filled < head[upper].filled
    return is_distinct and ((any(recur) and has_gaps) or row.gives_units_of(later[0]))


def _names_periods(sheet: Table, row: _Row, below: _Row, has_header_above: bool) -> bool:
    """Whether a row of dates, years or the like stands above a row of something else."""
    # A log may have several dates in each row, and a count may happen to be near its year.
    if has_header_above and (any(map(moments, below.cells)) or is_number(row.first)):
        return False
    has_corner = not row.cells[0] or not row.is_value[0]
    if not are_periods(sheet.row(row.at, 2000), numbered=has_corner and not has_header_above):
        return False
    return not are_periods(below.cells, years_only=True)


def _with_upper_levels(sheet: Table, head: list[_Row], start: int) -> list[int]:
    """Where headings repeat, the rows above tell them apart."""
    lowest, corner = start - 1, []
    # pandas gives the names of the index a row to themselves, below the other headings.
    if lowest and head[lowest].is_corner_above(head[start]) and head[lowest - 1].is_worded:
        lowest, corner = lowest - 1, [head[lowest].at]
    header = [head[lowest].at]
    for above in reversed(head[max(lowest - 3, 0) : lowest]):
        names = list(filter(None, merged_levels([sheet.row(at) for at in header])))
        if len(set(names)) == len(names) or above.filled < 2:
            break
        header.insert(0, above.at)
    has_room = len(header) > 1 or not head[lowest].cells[0] or sheet.delimiter == " "
    for row, below in [head[start : start + 2]] if has_room and start + 1 < len(head) else []:
        # A first period with no counts would be written like the periods below it.
        is_unlike = len(header) > 1 or bool(re.search(r"\d", below.first))
        if row.is_corner_above(below) and is_unlike and not re.search(r"\d", row.first):
            corner = corner or [row.at]
    return [*header, *corner]


def _is_header_of_numbers(sheet: Table, rows: list[_Row], reading: Reading) -> bool:
    """Whether the first row, which has numbers and no header above it, is the header."""
    options, labels = (
        reading.options,
        rows[0].cells[: np.flatnonzero([*map(bool, rows[0].cells)])[-1] + 1],
    )
    if reading.keeps_row(sheet, rows[0].at):
        return False
    if any(name in labels for role in ROLES for name in getattr(options, role) or ()):
        return True
    corner = labels[0]
    if hints.is_index(corner) or hints.is_plain_order(corner):
        return True
    if not corner and all(row.cells[0] for row in rows[1:]):
        return True  # The corner above an index is empty.
    # pandas heads unnamed columns 0, 1, 2, …; and a word may be a corner as well as a row's label.
    is_numbered = len(labels) > 1 and labels == [str(k) for k in range(len(labels))]
    has_word = bool(re.fullmatch(r"\D+", corner)) and len(set(labels)) == len(labels)
    has_word &= len(rows) > 1 and all(map(is_number, labels[1:]))
    first, *rest = values_of(sheet.columns[: len(labels)], [row.at for row in rows])
    factor = 3 if len(rows) > 8 else 10
    is_outsize = len(labels) > 1 and bool(rest) and first.min() > factor * (np.max(rest) + 1)
    if not (is_numbered or has_word or is_outsize):
        return False
    if options.layout is not None:
        return True
    answers: dict[str, Answer] = {
        "it names components": {"layout": "wide"},
        "periods": {"layout": "transposed"},
        "it is counts": {"keep": [sheet.row_name(rows[0].at)]},
    }
    raise Fork(f"{sheet.place(rows[0].at)}: this could be a header of numbers.", answers)


def _heads(sheet: Table, first: int) -> bool:
    """Whether the comment just above the first observation is its header."""
    is_as_wide = sheet.filled[first - 1] == sheet.filled[first] > 1
    return bool(is_as_wide and sheet.delimiter != " " and not _Row(sheet, first - 1).values)


def _is_footnote(sheet: Table, row: _Row, observation: _Row) -> bool:
    """Words on a line of their own, unless they look like the label of a row with no counts."""
    if observation.filled < 2 or not re.search(r"[^\W\d]{3}", row.first) or moments(row.first):
        return False
    if row.filled > 1:
        is_setting = row.first.endswith(":") and not any(map(is_number, row.cells))
        stands_apart = sheet.delimiter == " " or not sheet.filled[row.at - 1]
        return is_setting or (stands_apart and row.is_worded)
    at = row.cells.index(row.first)
    label = observation.cells[at]
    is_unlike = observation.is_value[at] or label.count(" ") != row.first.count(" ")
    return bool(is_unlike) and not any(observation.cells[:at])
