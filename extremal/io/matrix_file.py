"""A correlation matrix, with or without labels, whole or as one triangle."""

import math
import re

import numpy as np

from extremal.calibration.problem import EntryError, checked_target
from extremal.errors import InputError
from extremal.io.files import PathLike
from extremal.io.numbers import readings
from extremal.io.tables import Row, TextTable, is_number, keyword, read_table
from extremal.marginals.components import Components
from extremal_solvers.arrays import Floats

_FREE = ("free", "na", "nan")
# What pandas and R write where there are no names: 0, 1, V1, X1, [,1] and [1,].
_POSITION = re.compile(r"(?:[VX]|\[,?)?(\d+)(?:,?\])?")


def read_matrix(path: PathLike, components: Components) -> tuple[Components, Floats]:
    """The matrix in the order of the components, which take its labels if they have no names."""
    table, size = read_table(path), len(components)
    header, body = _locate(table, components)
    header, body = _without_side_text(header, body, components)
    first = _first_column(table, header, body, size)
    across = None if header is None else _labels([c for c in header.cells if c][-size:], components)
    down = _labels([row[first - 1] for row in body], components) if first else None
    across, down = across or down, down or across
    if across and not components.named:
        components = Components(components.marginals, across)
    columns = _align(table, across, components, header or body[0])
    rows = [body[k] for k in _align(table, down, components, body[0])]

    matrix = np.empty((size, size))
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            source, at = row, first + column
            if not source[at]:
                source, at = rows[j], first + columns[i]
            if source[at]:
                matrix[i, j] = math.nan if _is_free(source[at]) else table.number(source, at)
            elif i == j:
                matrix[i, j] = 1
            else:
                message = (
                    f"neither triangle gives {components.pair(i, j)}. Put a number there, or "
                    "write 'free' to leave the pair open."
                )
                raise table.error(row, first + column, message)
    try:
        return components, checked_target(components, matrix)
    except EntryError as error:
        i, j = error.row, error.column
        i, j = (i, j) if rows[i][first + columns[j]] else (j, i)
        raise table.error(rows[i], first + columns[j], str(error)) from None


def _locate(table: TextTable, components: Components) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the matrix's rows: not the titles or the footnotes."""
    size, names = len(components), set(map(keyword, components.names))

    def holds_entries(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        if len(cells) == 1:
            return is_number(cells[0]) or keyword(cells[0]) in names
        return any(map(_is_entry, cells[1:]))

    marked = [k for k, row in enumerate(table.rows) if holds_entries(row)]
    if not marked:
        raise table.error(table.rows[0], None, "no numbers were found. Is this the matrix?")
    stop = marked[-1] + 1
    # A title may hold a number, such as a year, but not one that could be a correlation.
    start = next(k for k in marked if stop - k <= size or _holds_correlation(table.rows[k]))
    # Labels that are numbers make the header look like one more row.
    if stop - start == size + 1 and _is_header(table.rows[start], components):
        start += 1
    if stop - start != size:
        raise InputError(
            f"{table.source} has {stop - start} rows of correlations (rows "
            f"{table.rows[start].number} to {table.rows[stop - 1].number}), but there are {size} "
            "marginals. Give it one row and one column for each."
        )
    above = table.rows[start - 1] if start else None
    is_title = above is None or above.filled < min(size, 2) or size == 1
    if above is not None and not is_title and above.filled < size:
        if not names & set(map(keyword, above.cells)):
            return None, table.rows[start:stop]
        message = f"the header has {above.filled} labels for {size} marginals. Label each column."
        raise table.error(above, None, message)
    return None if is_title else above, table.rows[start:stop]


def _holds_correlation(row: Row) -> bool:
    return any(abs(value) <= 1 for cell in row.cells for value in readings(cell).values())


def _is_header(row: Row, components: Components) -> bool:
    labels = [cell for cell in row.cells if cell][-len(components) :]
    return _is_positional(labels) or set(labels) == set(components.names) or not row[0]


def _without_side_text(
    header: Row | None, body: list[Row], components: Components
) -> tuple[Row | None, list[Row]]:
    """Drop columns of remarks to the right of the entries; move labels there to the front."""
    width = max(len(row.cells) for row in body)
    if header is None or len(header.cells) < width:
        return header, body
    worded = [k for k in range(width) if not any(_is_entry(row[k]) for row in body)]
    numeric = [k for k in range(width) if k not in worded]
    side = [k for k in worded if k > min(numeric, default=k) and any(row[k] for row in body)]
    if len(numeric) < len(components) or not side:
        return header, body
    names = set(map(keyword, components.names))
    labels = [k for k in side if {keyword(row[k]) for row in body} == names][:1]
    kept = labels + [k for k in range(len(header.cells)) if k not in side]
    rows = [Row(row.number, [row[k] for k in kept]) for row in (header, *body)]
    return rows[0], rows[1:]


def _is_entry(cell: str) -> bool:
    return is_number(cell) or _is_free(cell)


def _is_free(cell: str) -> bool:
    return cell.casefold().replace("/", "").lstrip("#") in _FREE


def _first_column(table: TextTable, header: Row | None, body: list[Row], size: int) -> int:
    """Where the entries start, after any empty columns and row labels."""
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in body)
    widest = max([*body, *filter(None, [header])], key=lambda row: len(row.cells))
    worded = all(not is_number(row[margin]) for row in body)
    first = max(margin + worded, len(widest.cells) - size)
    for column in range(margin, first):
        labels = [row[column] for row in body]
        if any(is_number(label) and not label.isdigit() for label in labels) or (
            len(set(labels)) < size
        ):
            message = f"there are more than {size} columns for {size} marginals. Remove the rest."
            raise table.error(widest, len(widest.cells) - 1, message)
    return first


def _is_positional(labels: list[str]) -> bool:
    found = [int(match[1]) for label in labels if (match := _POSITION.fullmatch(label))]
    return found in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _labels(labels: list[str], components: Components) -> list[str] | None:
    """The labels, unless they only number the rows."""
    are_names = set(map(keyword, labels)) & set(map(keyword, components.names))
    return None if not any(labels) or (_is_positional(labels) and not are_names) else labels


def _align(
    table: TextTable, labels: list[str] | None, components: Components, at: Row
) -> list[int]:
    """Where each component stands. Case and punctuation may differ, as they do after R."""
    if labels is None:
        return list(range(len(components)))
    for spell in str, keyword, lambda text: re.sub(r"^x(?=\d)", "", keyword(text)):
        position = {spell(label): k for k, label in enumerate(labels)}
        order = [position.get(spell(name), -1) for name in components.names]
        if sorted(order) == list(range(len(order))):
            return order
    absent = [name for name, k in zip(components.names, order, strict=True) if k < 0]
    spare = [label for k, label in enumerate(labels) if k not in order]
    raise table.error(
        at,
        None,
        f"the labels do not match the marginals. Not in the matrix: {absent[:5]}. "
        f"Left over: {spare[:5]}. Use the same names in both files.",
    )
