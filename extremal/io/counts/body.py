"""Find the header and the body of a table, among titles, footnotes and blank rows."""

import re
from collections.abc import Sequence

import numpy as np

from extremal.errors import InputError
from extremal.io.counts import hints
from extremal.io.counts.periods import are_periods
from extremal.io.counts.reading import Reading, Table
from extremal.io.tables.cells import FAULT, is_missing, is_number, says
from extremal.io.tables.comments import comment_rows, note_on_comments
from extremal.io.tables.dates import moments
from extremal.io.tables.grid import Grid
from extremal_solvers.arrays import Ints, Mask

LEVELS = " / "
_HEAD_ROWS = 50
_CELLS_SAMPLED = 60


def locate(grid: Grid, reading: Reading) -> Table:
    comments, filled = comment_rows(grid), grid.codes.any(axis=1)
    used = filled & ~comments & ~_rules(grid)
    if not used.any():
        raise InputError(f"{grid.source} is empty.")
    if grid.headed:
        header, first = [0], 1
    else:
        head = np.flatnonzero(used)[:_HEAD_ROWS]
        header, first = _find_header(grid, head, reading)
        if not header and first and comments[first - 1] and _heads(grid, first - 1, first):
            header, comments[first - 1] = [first - 1], False
        for row in head[head < min(header, default=first)]:
            reading.leave_row(grid, row, "title")
    reading.notes += note_on_comments(grid, comments)
    used[:first] = False
    if not used.any():
        raise grid.error(first - 1, None, "no counts follow this header. Add some.")
    if not grid.headed:
        _drop_footnotes(grid, used, reading)
    if header:
        _drop_repeated_headers(grid, used, header[-1], reading)
        _drop_units(grid, used, reading)
    body = grid.rows(used)
    headings = _headings(grid, header, body) if header else [f"X{k + 1}" for k in range(grid.width)]
    blank = grid.row_numbers[np.flatnonzero(~filled)]
    blank = blank[blank > (grid.row_numbers[header[-1]] if header else body.row_numbers[0])]
    if grid.width > 1:  # With one column, an empty line is an empty cell.
        blank = blank[~np.isin(blank, list(grid.empty_lines))]
    return Table(body, headings, bool(header), blank)


def _rules(grid: Grid) -> Mask:
    """Lines such as ---+--- or |---|---|, which SQL clients and Markdown put under a header."""
    is_rule = grid.texts.matching(r"^[:+]?[-=]{3}[-=+:]*$")
    rules = np.zeros(len(grid), dtype=bool)
    for row in {*range(min(len(grid), 4)), len(grid) - 1} if is_rule.any() else ():
        rules[row] = is_rule[grid.codes[row][grid.codes[row] != 0]].all()
    return rules


def merged_levels(levels: Sequence[Sequence[str]]) -> list[str]:
    """One name from several rows of headings, in which a merged cell is written only once."""
    *upper, lowest = map(list, levels)
    for level in upper:
        for k in range(1, len(level)):
            level[k] = level[k] or (level[k - 1] if lowest[k] else "")
    return [LEVELS.join(filter(None, parts)) for parts in zip(*upper, lowest, strict=True)]


def _values(grid: Grid, row: int) -> int:
    """How many of the row's first cells are numbers, sums of money or dates."""
    codes = grid.codes[row, :_CELLS_SAMPLED]
    numeric = grid.texts.is_number[codes] | grid.texts.is_money[codes]
    return int(numeric.sum()) + sum(bool(moments(text)) for text in grid.texts.at(codes[~numeric]))


def _filled(grid: Grid, row: int) -> int:
    return int(np.count_nonzero(grid.codes[row]))


def _is_worded(grid: Grid, row: int) -> bool:
    words = [cell for cell in grid.cells(row) if not is_missing(cell) and not says(FAULT, cell)]
    return len(words) > 1 and not _values(grid, row)


def _find_header(grid: Grid, head: Ints, reading: Reading) -> tuple[list[int], int]:
    """The header's rows, which may be none, and the row at which the body starts."""
    rows = [int(row) for row in head]
    is_setting = [next(filter(None, grid.cells(row))).endswith(":") for row in rows]
    values = [
        0 if setting else _values(grid, row) for row, setting in zip(rows, is_setting, strict=True)
    ]
    if not any(values):
        message = "no counts or dates were found. Is this the right file?"
        raise grid.error(rows[0], None, message)
    # A title may hold a year, but it has fewer numbers than the observations do.
    start = next(k for k, count in enumerate(values) if 2 * count > max(values))
    widest = max(_filled(grid, row) for row in rows[start:])
    worded = [
        k
        for k, row in enumerate(rows)
        if not values[k] and not is_setting[k] and _is_worded(grid, row)
    ]
    full = [k for k in worded if _filled(grid, rows[k]) >= widest - 1]
    above = [k for k in worded if k < start]
    has_header = bool(set(above) & set(full))
    if start + 1 < len(rows) and _names_periods(grid, rows[start], rows[start + 1], has_header):
        return [rows[start]], rows[start] + 1
    # In a narrow table, "Year, 2026" above the header has as many numbers as an observation.
    if (
        full
        and start < full[0] < min(6, len(rows) / 2)
        and _are_titles(grid, rows[: full[0]], widest)
    ):
        above = full[:1]
    # Observations with many cells missing may stand between there and the header.
    start = above[-1] + 1 if above else start
    if start and (_filled(grid, rows[start - 1]) > 1 or _filled(grid, rows[start]) <= 2):
        return _with_upper_levels(grid, rows, start)
    if _is_header_of_numbers(grid, rows[start:], reading):
        return [rows[start]], rows[start] + 1
    return [], rows[start]


def _are_titles(grid: Grid, rows: list[int], widest: int) -> bool:
    firsts = [grid.text(row, 0) for row in rows]
    narrow = all(_filled(grid, row) <= min(2, widest) for row in rows)
    return narrow and not any(is_number(text) or moments(text) for text in firsts)


def _names_periods(grid: Grid, row: int, below: int, has_header_above: bool) -> bool:
    """Whether a row of dates, years or the like stands above a row of something else."""
    cells = grid.cells(row)
    corner = next(filter(None, cells))
    # A log may have several dates in each row, and a count may happen to be near its year.
    if has_header_above and (
        any(map(moments, grid.cells(below)[:_CELLS_SAMPLED])) or is_number(corner)
    ):
        return False
    numbered = not has_header_above and (not cells[0] or not (is_number(corner) or moments(corner)))
    return are_periods(cells, numbered=numbered) and not are_periods(
        grid.cells(below), years_only=True
    )


def _with_upper_levels(grid: Grid, rows: list[int], start: int) -> tuple[list[int], int]:
    """Where headings repeat, the rows above tell them apart."""
    lowest, corner = start - 1, []
    # pandas gives the names of the index a row to themselves, below the other headings.
    if (
        lowest
        and _is_corner_row(grid, rows[lowest], rows[start])
        and _is_worded(grid, rows[lowest - 1])
    ):
        lowest, corner = lowest - 1, [rows[lowest]]
    header = [rows[lowest]]
    for above in reversed(rows[max(lowest - 3, 0) : lowest]):
        names = list(filter(None, merged_levels([grid.cells(row) for row in header])))
        if len(set(names)) == len(names) or _filled(grid, above) < 2:
            break
        header.insert(0, above)
    has_room = len(header) > 1 or not grid.codes[header[0], 0] or grid.texts.delimiter == " "
    if (
        not corner
        and has_room
        and start + 1 < len(rows)
        and _is_corner_row(grid, rows[start], rows[start + 1])
    ):
        # A first period with no counts would be written like the periods below it.
        is_unlike = len(header) > 1 or bool(re.search(r"\d", grid.text(rows[start + 1], 0)))
        corner = [rows[start]] * (is_unlike and not re.search(r"\d", grid.text(rows[start], 0)))
    return [*header, *corner], max([*header, *corner]) + 1


def _is_corner_row(grid: Grid, row: int, below: int) -> bool:
    """Words above the first columns, and nothing above the two or more that follow."""
    filled = _filled(grid, row)
    return (
        not grid.codes[row, filled:].any()
        and filled + 1 < _filled(grid, below)
        and not _values(grid, row)
    )


def _is_header_of_numbers(grid: Grid, rows: list[int], reading: Reading) -> bool:
    """Whether the first row, which has numbers and no header above it, is the header."""
    labels = grid.cells(rows[0])
    while not labels[-1]:
        labels.pop()
    if reading.keeps_row(grid, rows[0]):
        return False
    corner = labels[0]
    if corner and (hints.is_index(corner) or hints.is_plain_order(corner)):
        return True
    if not corner and grid.codes[rows[1:], 0].all():
        return True  # The corner above an index is empty.
    # pandas heads unnamed columns 0, 1, 2, …; and a word may be a corner as well as a row's label.
    numbered = len(labels) > 1 and labels == [str(k) for k in range(len(labels))]
    worded = bool(re.fullmatch(r"\D+", corner)) and len(set(labels)) == len(labels)
    if worded and (len(rows) < 2 or not all(map(is_number, labels[1:]))):
        return False
    numbers = grid.texts.values[grid.codes[rows, : len(labels)]]
    outsize = (
        len(labels) > 1
        and len(rows) > 1
        and numbers[0].min() > (3 if len(rows) > 8 else 10) * (numbers[1:].max() + 1)
    )
    if not (numbered or worded or outsize):
        return False
    if reading.options.layout is None:
        spell = reading.options.spell
        raise grid.error(
            rows[0],
            None,
            f"this could be a header of numbers, or counts. If it names components, give "
            f"{spell('layout', 'wide')}; if periods, {spell('layout', 'transposed')}; if it is "
            f"counts, {spell('keep', grid.row_name(rows[0]))}.",
        )
    return True


def _heads(grid: Grid, comment: int, first: int) -> bool:
    same_width = _filled(grid, comment) == _filled(grid, first) > 1
    return same_width and grid.texts.delimiter != " " and not _values(grid, comment)


def _drop_footnotes(grid: Grid, used: Mask, reading: Reading) -> None:
    rows = np.flatnonzero(used)
    notes = []
    for row in rows[:0:-1][:_HEAD_ROWS]:
        if not _is_footnote(grid, row, rows[0]):
            break
        notes.append(row)
    for row in reversed(notes):
        used[row] = False
        reading.leave_row(grid, row, "footnote")


def _is_footnote(grid: Grid, row: int, observation: int) -> bool:
    """Words on a line of their own, unless they look like the label of a row with no counts."""
    at = int(np.flatnonzero(grid.codes[row])[0])
    text, label = grid.text(row, at), grid.text(observation, at)
    if _filled(grid, observation) < 2 or not re.search(r"[^\W\d]{3}", text) or moments(text):
        return False
    if _filled(grid, row) > 1:
        is_setting = text.endswith(":") and not grid.texts.is_number[grid.codes[row]].any()
        sentence = grid.texts.delimiter == " " or not grid.codes[row - 1].any()
        return is_setting or (sentence and _is_worded(grid, row))
    is_first = not grid.codes[observation, :at].any()
    return is_first and bool(
        is_number(label) or moments(label) or label.count(" ") != text.count(" ")
    )


def _drop_units(grid: Grid, used: Mask, reading: Reading) -> None:
    """A first row with no label, and only words such as "EUR" above the numbers."""
    row, *below = np.flatnonzero(used)[:2]
    if grid.headed or not below or _values(grid, int(row)):
        return
    cells, numeric = grid.codes[row], grid.texts.is_number[grid.codes[below[0]]]
    are_words = ~(grid.texts.missing | grid.texts.matching(FAULT))[cells]
    if not cells[0] and grid.codes[below[0], 0] and (are_words & numeric)[cells != 0].all():
        used[row] = False
        reading.leave_row(grid, row, "units")


def _drop_repeated_headers(grid: Grid, used: Mask, header: int, reading: Reading) -> None:
    """Such as those of exports that were joined."""
    if not _is_worded(grid, header):
        return
    column = np.flatnonzero(grid.codes[header])[-1]
    for row in np.flatnonzero(used & (grid.codes[:, column] == grid.codes[header, column]))[
        :10_000
    ]:
        if (grid.codes[row] == grid.codes[header]).all():
            used[row] = False
            reading.leave_row(grid, row, "the header again")


def _headings(grid: Grid, header: list[int], body: Grid) -> list[str]:
    levels = [grid.cells(row) for row in header]
    has_corner = (
        len(header) > 1 and not any(levels[-1][_filled(grid, header[-1]) :]) and not levels[-1][-2]
    )
    corner = list(filter(None, levels.pop())) if has_corner else []
    headings = merged_levels(levels)
    is_short = grid.row_numbers[header[-1]] in grid.short_rows or grid.texts.delimiter == " "
    if is_short and _has_unheaded_row_names(headings, body):
        headings = ["", *headings[:-1]]
    return [*corner, *headings[len(corner) :]]


def _has_unheaded_row_names(headings: list[str], body: Grid) -> bool:
    """R's write.table gives the row names no heading, so its header is one cell short."""
    sample, texts = body.codes[:_HEAD_ROWS], body.texts
    if not headings[0] or headings[-1] or not sample[:, -1].all():
        return False
    if texts.delimiter == " ":
        return True
    numbers = texts.values[sample[:, 0]]
    counts_rows = numbers[0] == 1 and (np.diff(numbers) > 0).all()
    are_names = np.isnan(numbers).all() and texts.delimiter == "\t"
    heads_labels = hints.is_index(headings[0]) or hints.is_plain_order(headings[0])
    # In R's own files, a first heading such as "year" belongs to a second column of labels.
    second = texts.values[sample[:, 1]]
    shifts_labels = np.isnan(second).all() or (np.diff(second) == 1).all()
    return bool((counts_rows or are_names) and (shifts_labels or not heads_labels))
