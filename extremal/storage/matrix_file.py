"""A correlation matrix, whole, as one triangle or as a list of pairs."""

import itertools
import math
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from extremal.calibration.problem import EntryError, all_pairs, checked_target
from extremal.errors import InputError
from extremal.marginals.components import Components
from extremal.storage.matrix_pairs import listed_pairs, pair_rows
from extremal.storage.matrix_printouts import plain_matrix
from extremal.support.display import some_names
from extremal.support.files import PathLike
from extremal.support.names import keyword
from extremal.tables.numbers import readings
from extremal.tables.options import ReadOptions
from extremal.tables.rows import Row, TextTable, read_table
from extremal.tables.words import is_free, is_number
from extremal_solvers.runtime.arrays import Floats

# What pandas, R and Excel write where there are no names: 0, V1, X1, [,1], [1,] and Column 1.
_POSITION = re.compile(r"(?:[VX]|\[,?|(?:Column|Row|Spalte|Colonne|Columna|Kolom) )?(\d+)(?:,?\])?")
_DASH = re.compile(r"[-–—−.]+")

#: For each entry that is given, its row and column in the file.
_Cells: TypeAlias = Callable[[int, int], tuple[Row, int] | None]


class MatrixReading(NamedTuple):
    #: They take the matrix's labels if they had no names.
    components: Components
    #: In the order of the components.
    target: Floats
    notes: tuple[str, ...]


def read_matrix(
    path: PathLike | float, components: Components, options: ReadOptions
) -> MatrixReading:
    """`path` may be a number, for every pair."""
    if isinstance(path, float):
        return MatrixReading(
            components, checked_target(components, all_pairs(path, len(components))), ()
        )
    table = plain_matrix(read_table(path, options), components.kind)
    notes = list(table.notes)
    if found := listed_pairs(table, components):
        rows, at, column = found
        listed = pair_rows(table, rows, at, column, components, options)
        matrix = _entries(
            table, components, lambda i, j: (listed[i, j], column) if (i, j) in listed else None
        )
        zeros = "; those not listed are uncorrelated" * (options.missing == "zero")
        notes.append(f"{table.source} was read as a list of pairs{zeros}.")
    else:
        components, cell = _square(table, components, notes)
        matrix = _entries(table, components, cell)
    if len(free := np.argwhere(np.triu(np.isnan(matrix)))):
        pairs = some_names([components.pair(i, j) for i, j in free[:3]], len(free[3:]))
        notes.append(
            f"{table.source} leaves {pairs} free, so the model may have any correlation there."
        )
    return MatrixReading(components, matrix, tuple(notes))


def _entries(table: TextTable, components: Components, cell: _Cells) -> Floats:
    """An empty cell takes its mirror image's value; one that a list of pairs lacks is zero."""
    size = len(components)

    def text(i: int, j: int) -> str:
        place = cell(i, j)
        return "" if place is None or _DASH.fullmatch(found := place[0][place[1]]) else found

    # R blanks out a triangle, and perhaps the diagonal, with NA.
    upper = list(itertools.combinations(range(size), 2))
    blanked = [
        all(text(*pair[::side]) in ("NA", "NaN", "nan") for pair in upper) for side in (1, -1)
    ]

    def source(i: int, j: int) -> tuple[Row, int] | None:
        if blanked[0] != blanked[1] and (is_free(text(i, j)) if i == j else blanked[i > j]):
            return None
        return cell(i, j) if text(i, j) else None

    matrix = np.eye(size)
    for i, j in np.ndindex(size, size):
        if place := source(i, j) or source(j, i):
            matrix[i, j] = math.nan if is_free(place[0][place[1]]) else table.number(*place)
        elif i != j and (place := cell(i, j)):
            message = (
                f"neither triangle gives {components.pair(i, j)}. Put a number there, or "
                "write 'free' to leave the pair open."
            )
            raise table.error(*place, message)
    try:
        return checked_target(components, matrix)
    except EntryError as error:
        place = source(error.row, error.column) or source(error.column, error.row)
        row, column = place or (table.rows[0], None)
        raise table.error(row, column, str(error)) from None


def _square(
    table: TextTable, components: Components, notes: list[str]
) -> tuple[Components, _Cells]:
    size = len(components)
    header, body = _locate(table, components)
    header, body = _without_side_text(header, body, components)
    first = _first_column(table, header, body, size)
    across = None if header is None else _labels([c for c in header.cells if c][-size:], components)
    down = _labels([row[first - 1] for row in body], components) if first else None
    across, down = across or down, down or across
    if across and not components.named:
        components = components.renamed(across)
    columns = _align(table, across, components, header or body[0])
    rows = [body[k] for k in _align(table, down, components, body[0])]
    if not across and components.named and size > 1:
        notes.append(f"{table.source} has no names, so it was read in the order of the marginals.")
    return components, lambda i, j: (rows[i], first + columns[j])


def _locate(table: TextTable, components: Components) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the matrix's rows: not the titles or the footnotes."""
    size, names = len(components), set(map(keyword, components.names))

    def holds_entries(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        if len(cells) == 1:
            return (
                is_number(cells[0])
                or bool(len(cells[0]) == 1 and _DASH.fullmatch(cells[0]))
                or keyword(cells[0]) in names
            )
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
    return is_number(cell) or is_free(cell) or bool(_DASH.fullmatch(cell))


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
