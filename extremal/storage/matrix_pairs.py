"""A correlation matrix as a list of pairs: two names and a correlation in each row."""

import itertools

from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.support.names import keyword
from extremal.tables.numbers import readings
from extremal.tables.options import ReadOptions
from extremal.tables.rows import Row, TextTable
from extremal.tables.words import is_free, is_number

_HEADINGS = ("correlation", "corr", "cor", "r", "rho", "value", "freq", "pearson", "estimate")


def listed_pairs(table: TextTable, components: Components) -> tuple[list[Row], int, int] | None:
    """The rows of a list, its first column of names and its column of correlations; or None."""
    names = set(map(keyword, components.names))
    for at in range(3):  # An index, an empty margin or the correlations may come first.
        rows = [row for row in table.rows if row[at] and row[at + 1]]
        while rows and not _is_pair(rows[-1], at, names):
            rows.pop()
        start = next((k for k, row in enumerate(rows) if _is_pair(row, at, names)), 0)
        header, rows = rows[start - 1] if start else None, rows[start:]
        labels = [cell for row in rows for cell in row.cells[at : at + 2]]
        if not rows or not all(_is_name(label, names) for label in labels):
            continue
        # In a matrix, the numbers beside the labels are correlations, which are at most 1.
        if all(map(_is_entry, labels[1::2])) and max(map(_size, labels[1::2])) <= 1:
            continue
        recur = len(set(map(keyword, labels))) <= len(components) or len(rows) != len(components)
        width = max(len(row.cells) for row in rows)
        for columns in range(at + 2, width), range(at):
            headed = [k for k in columns if header and keyword(header[k]) in _HEADINGS]
            numeric = [k for k in columns if any(_is_entry(row[k]) for row in rows)]
            if recur and len(found := headed or numeric) == 1:
                return rows, at, found[0]
            if numeric:
                break
    return None


def _is_pair(row: Row, at: int, names: set[str]) -> bool:
    """Neither a header nor a footnote. A header of a matrix has names too, but more than two."""
    rest = row.cells[:at] + row.cells[at + 2 :]
    are_named = [keyword(cell) in names for cell in row.cells]
    return any(map(_is_entry, rest)) or (
        all(are_named[at : at + 2]) and sum(are_named) == 2 < len(names)
    )


def pair_rows(
    table: TextTable,
    rows: list[Row],
    at: int,
    column: int,
    components: Components,
    options: ReadOptions,
) -> dict[tuple[int, int], Row]:
    """The row of each pair that is listed. Numbers that are no names are positions."""
    labels = list(dict.fromkeys(cell for row in rows for cell in row.cells[at : at + 2]))
    position = {keyword(name): k for k, name in enumerate(components.names)}
    if all(map(str.isdecimal, labels)) and not set(labels) & set(position):
        start = int("0" not in labels)
        position = {str(k + start): k for k in range(len(components))}
    elif not components.named and not set(map(keyword, labels)) <= set(position):
        raise InputError(
            f"{table.source} lists pairs by name, and the marginals have no names. Give them a "
            "column headed 'name'."
        )
    exact = {name: k for k, name in enumerate(components.names)}
    listed: dict[tuple[int, int], Row] = {}
    for row in rows:
        for k in at, at + 1:
            if keyword(row[k]) not in position:
                message = (
                    f"{row[k]!r} is not among the marginals. Use the same names in both files."
                )
                raise table.error(row, k, message)
        i, j = (exact.get(cell, position[keyword(cell)]) for cell in row.cells[at : at + 2])
        if (earlier := listed.setdefault((i, j), row))[column] != row[column]:
            message = f"{components.pair(i, j)} is also in row {earlier.number}. Keep one."
            raise table.error(row, column, message)
    pairs = itertools.combinations(range(len(components)), 2)
    absent = [(i, j) for i, j in pairs if (i, j) not in listed and (j, i) not in listed]
    if absent and options.missing != "zero":
        raise InputError(
            f"{table.source} lists pairs, and lacks {len(absent):,} of them, such as "
            f"{components.pair(*absent[0])}. Add each, with 'free' to leave it open, or give "
            f"{options.spell('missing', 'zero')} if they are uncorrelated."
        )
    return listed


def _is_entry(cell: str) -> bool:
    return is_number(cell) or is_free(cell)


def _is_name(cell: str, names: set[str]) -> bool:
    return (
        keyword(cell) in names or cell.isdecimal() or (bool(keyword(cell)) and not _is_entry(cell))
    )


def _size(cell: str) -> float:
    return max(map(abs, readings(cell).values()), default=0)
