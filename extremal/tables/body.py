"""The rows below a stated header, but for those that are blank, comments or ignored."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremal.support.account import LeftOut
from extremal.support.names import keyword
from extremal.tables.cells import spelt_like
from extremal.tables.dates import UNIT_OF_HEADING
from extremal.tables.keys import filled_down
from extremal.tables.options import COLUMN_OPTIONS, SELECTIONS, ReadOptions
from extremal.tables.reading import Reading
from extremal.tables.table import LEVELS, Table, values_of
from extremal.tables.words import is_number
from extremal_solvers.runtime.arrays import Mask

_HASH = r"^(#(\s|#|$)|```)"
_NUMBER_OF = re.compile(r"# (of|per|de|di|von|van) ", re.IGNORECASE)
# Lines such as ---+--- or |---|---|, which SQL clients and Markdown put under a header.
_RULE = re.compile(r"[:+]?[-=]{3}[-=+:]*")
_ROW_LABELS = {"id", "index", "unnamed0", "rownames", "rowlabels", "timestamp", "x", "no", "nr"}
_ROWS_SAMPLED = 50


def body_of(sheet: Table, reading: Reading) -> Table:
    """With its headings."""
    header, numbers = reading.options.header or (), sheet.row_numbers
    # A frame's own header is row 1, and is not among its rows.
    places = [_position(sheet, n, reading) for n in header if n > 1 or sheet.frame is None]
    is_below = numbers > max(header, default=0)
    comments = comment_rows(sheet) & is_below
    reading.notes += note_on_comments(sheet, comments)
    is_empty = sheet.filled == 0
    reading.uses += [("header", np.array(header, dtype=int)), ("empty", numbers[is_empty])]
    reading.uses += [("title", numbers[~is_below]), ("comment", numbers[comments])]
    reading.uses.append(("header", numbers[rules := rule_rows(sheet)]))
    used = is_below & ~is_empty & ~comments & ~rules
    if places:
        used &= ~_repeated_headers(sheet, used, places[-1], reading)
    if not used.any():
        raise sheet.error("no counts follow this header. Add some.", max(places, default=None))

    blank = numbers[is_empty & (numbers > max(header, default=numbers[used][0]))]
    if len(sheet.columns) > 1:  # With one column, an empty line is an empty cell.
        blank = np.setdiff1d(blank, sheet.empty_lines)
    ignored = _ignored_numbers(reading)
    table = replace(sheet.rows(used), blank_rows=np.setdiff1d(blank, ignored))
    if places or not header:
        headings = _headings(sheet, places, table, ignored) if places else None
        table = replace(table, headings=headings)
    reading.headings = table.headings
    return _without_ignored_rows(_with_labels_filled_down(table, reading), sheet, reading)


def with_lists_split(options: ReadOptions, sheet: Table) -> ReadOptions:
    """ "a,b" is two names, unless the table has that one."""

    def split(entry: str) -> list[str]:
        if "," not in entry or LEVELS in entry or sheet.find(entry):
            return [entry]
        if sheet.saying(spelt_like(entry)).any():
            return [entry]
        return [part.strip() for part in entry.split(",") if part.strip()]

    lists = {key: getattr(options, key) for key in (*SELECTIONS, *COLUMN_OPTIONS)}
    return options.updated(
        {key: [p for entry in names for p in split(entry)] for key, names in lists.items() if names}
    )


def comment_rows(sheet: Table) -> Mask:
    """Rows that start with "#", unless that starts a name such as "# of storms"."""
    hashed = sheet.columns[0].says(_HASH) & (sheet.frame is None)
    if sheet.delimiter == " " or not hashed.any():
        return hashed
    has_numbers = np.any([column.is_number[:1000] for column in sheet.columns], axis=0)
    # Rows that are all commented out would be no table, so those are names.
    are_names = not (has_numbers & ~hashed[:1000]).any()
    for row in np.flatnonzero(hashed & (sheet.filled > 1)):
        first, second = sheet.row(row, 2)
        # In a header, "#" numbers the rows and "# claims" is a number of claims.
        if are_names or first == "#" or second.startswith("#") or _NUMBER_OF.match(first):
            hashed[row] = False
    return hashed


def note_on_comments(sheet: Table, comments: Mask) -> list[str]:
    """A comment with as many numbers as a row of data may have been meant as one."""
    rows = np.flatnonzero(comments)
    if sheet.delimiter == " " or not len(
        rows := rows[~np.isnan(values_of(sheet.columns, rows)).all(axis=1)]
    ):
        return []
    more = f", as were {len(rows) - 1} more" if len(rows) > 1 else ""
    return [
        f"In {sheet.source}, {sheet.row_name(rows[0])} ({sheet.row(rows[0], 1)[0]!r}) was left out "
        f"as a comment{more}. If that is a name, remove the space after its #."
    ]


def rule_rows(sheet: Table) -> Mask:
    rules = np.zeros(len(sheet), dtype=bool)
    for row in {*range(min(len(sheet), 4)), len(sheet) - 1} if sheet.frame is None else ():
        cells = list(filter(None, sheet.row(row, _ROWS_SAMPLED)))
        rules[row] = bool(cells) and all(map(_RULE.fullmatch, cells))
    return rules


def merged_levels(levels: Sequence[Sequence[str]]) -> list[str]:
    """One name from several rows of headings, in which a merged cell is written only once."""
    *upper, lowest = map(list, levels)
    for level in upper:
        for k in range(1, len(level)):
            level[k] = level[k] or (level[k - 1] if lowest[k] else "")
    return [LEVELS.join(filter(None, parts)) for parts in zip(*upper, lowest, strict=True)]


def _position(sheet: Table, number: int, reading: Reading) -> int:
    row = int(np.searchsorted(sheet.row_numbers, number))
    if row == len(sheet) or sheet.row_numbers[row] != number or not sheet.filled[row]:
        option = reading.options.name("header")
        raise sheet.error(f"{option} names row {number}, which is empty. Rows are counted from 1.")
    return row


def _headings(sheet: Table, header: list[int], body: Table, ignored: list[int]) -> list[str]:
    levels = [sheet.row(row) for row in header]
    # pandas gives the names of the index a row to themselves, below the other headings.
    filled = min(sheet.filled[header[-1]], len(levels[-1]) - 2)
    has_corner = len(header) > 1 and not any(levels[-1][filled:])
    corner = list(filter(None, levels.pop())) if has_corner else []
    headings = merged_levels(levels)
    is_short = sheet.row_numbers[header[-1]] in sheet.short_rows or sheet.delimiter == " "
    rows = np.flatnonzero(~np.isin(body.row_numbers[:_ROWS_SAMPLED], ignored))
    if is_short and len(rows) and _has_unheaded_row_names(headings, body, rows):
        headings = ["", *headings[:-1]]
    return [*corner, *headings[len(corner) :]]


def _has_unheaded_row_names(headings: list[str], body: Table, rows: np.ndarray) -> bool:
    """R's write.table gives the row names no heading, so its header is one cell short."""
    if not headings[0] or headings[-1] or not body.codes[-1][rows].all():
        return False
    if body.delimiter == " ":
        return True
    first, second = values_of(body.columns[:2], rows).T
    counts_rows = first[0] == 1 and (np.diff(first) > 0).all()
    are_names = np.isnan(first).all() and body.delimiter == "\t"
    word = keyword(headings[0])
    heads_labels = word in _ROW_LABELS or word in UNIT_OF_HEADING or headings[0].endswith("_id")
    # In R's own files, a first heading such as "year" belongs to a second column of labels.
    shifts_labels = np.isnan(second).all() or (np.diff(second) == 1).all()
    return bool((counts_rows or are_names) and (shifts_labels or not heads_labels))


def _repeated_headers(sheet: Table, used: Mask, header: int, reading: Reading) -> Mask:
    """Such as those of exports that were joined. Counts may equal a header of numbers."""
    rows = np.flatnonzero(used)
    if sheet.filled[header] < 2 or any(map(is_number, sheet.row(header, _ROWS_SAMPLED))):
        rows = rows[:0]
    for codes in sheet.codes:
        rows = rows[codes[rows] == codes[header]]
    reading.left_out += [LeftOut("row", sheet.row_name(row), "the header again") for row in rows]
    reading.uses.append(("header", sheet.row_numbers[rows]))
    return np.bincount(rows, minlength=len(sheet)) > 0


def _with_labels_filled_down(table: Table, reading: Reading) -> Table:
    """A pivot table writes a label only in the first of the rows that share it."""
    for column in table.named("fill_down", reading.options):
        codes, beside = list(table.codes), table.columns[column.index + 1 : column.index + 3]
        # A row with no label beside it either is not under the merged cell: it may be a total.
        is_under = beside[0].codes != 0 if beside else np.ones(len(table), dtype=bool)
        for further in beside[1:]:
            is_under |= (further.codes != 0) & ~further.is_number
        codes[column.index] = np.where(is_under, filled_down(column.codes), column.codes)
        table = replace(table, codes=codes)
        reading.notes.append(f"Each blank in {column.name!r} was read as the label above it.")
    return table


def _row_number(entry: str) -> int | None:
    numbered = re.fullmatch(r"row *(\d{1,9})", entry, re.IGNORECASE)
    return int(numbered[1]) if numbered else None


def _ignored_numbers(reading: Reading) -> list[int]:
    return list(filter(None, map(_row_number, reading.options.ignore)))


def _without_ignored_rows(table: Table, sheet: Table, reading: Reading) -> Table:
    """Those named by number, and those that have an ignored name in a cell."""
    is_ignored = np.isin(table.row_numbers, _ignored_numbers(reading))
    for entry in reading.options.ignore:
        if number := _row_number(entry):
            if sheet.row_numbers[0] <= number <= sheet.row_numbers[-1]:
                reading.used.add(entry)
                reading.left_out.append(LeftOut("row", entry, "ignored"))
                reading.uses.append((reading.use_of(entry), np.array([number])))
            continue
        # A period of running totals is needed for the next, so it goes only once they are undone.
        if table.find(entry) or reading.options.cumulative:
            continue
        if is_number(entry):  # A year, which is not to be looked for among the counts.
            first = table.columns[0]
            named = first.cells.matching(spelt_like(entry))[first.codes] & (len(entry) >= 4)
        else:
            named = table.saying(spelt_like(entry))
        if rows := np.count_nonzero(named):
            reading.used.add(entry)
            role = "ignored" if rows == 1 else f"ignored, in {rows:,} rows"
            reading.left_out.append(LeftOut("row", entry, role))
            reading.uses.append((reading.use_of(entry), table.row_numbers[named]))
            is_ignored |= named
    return table.rows(~is_ignored)
