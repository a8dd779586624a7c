"""A correlation matrix as statistics packages and journals print it, reduced to a plain one."""

import re

from extremal.marginals.tables import KINDS
from extremal.support.names import keyword
from extremal.tables.rows import Row, TextTable
from extremal.tables.words import is_number

_STARS = re.compile(r"(?<=\d) ?[*†‡]+$")
_STATA_RULE = re.compile(r"-+\+-+")
_SPSS_STATISTIC = re.compile(r"[ck]orr?[eé]la[tcz]", re.IGNORECASE)
_LIST_NUMBER = re.compile(r"\(?(\d+)[.)] +(?=\D)")


def plain_matrix(table: TextTable, kind: str) -> TextTable:
    # SPSS and many a title say which kind of correlation it is.
    labels = " ".join(cell for row in table.rows[:8] for cell in row.cells[:2]).lower()
    if (said := [other for other in KINDS if other in labels]) and kind not in said:
        note = (
            f"{table.source} mentions {said[0].title()}, but was read as {kind.title()} "
            "correlations."
        )
        table = table.with_rows(table.rows, f"{note} The option kind (--kind) changes that.")
    for step in _from_stata, _without_stars, _from_sas, _from_spss, _without_list_numbers:
        table = step(table)
    return table


def _from_stata(table: TextTable) -> TextTable:
    rules = [k for k, row in enumerate(table.rows) if k and _STATA_RULE.fullmatch(row[0])]
    if not rules:
        return table
    if len(rules) > 1:
        message = "Stata printed this matrix in several blocks. Export r(C) with putexcel instead."
        raise table.error(table.rows[rules[1]], None, message)
    header, _, *body = (
        Row(row.number, " ".join(row.cells).replace("|", " ").split())
        for row in table.rows[rules[0] - 1 :]
    )
    # Significance levels and sample sizes have no label.
    body = [row for row in body if row.cells and not is_number(row[0])]
    rows = [Row(header.number, ["", *header.cells]), *body]
    return table.with_rows(rows, f"{table.source} was read as a printout of Stata.")


def _without_stars(table: TextTable) -> TextTable:
    def bare(cell: str) -> str:
        return stem if cell[-1:] in "*†‡" and is_number(stem := _STARS.sub("", cell)) else cell

    rows = [Row(row.number, list(map(bare, row.cells))) for row in table.rows]
    note = f"The stars after numbers in {table.source} were ignored."
    return table if rows == table.rows else table.with_rows(rows, note)


def _from_sas(table: TextTable) -> TextTable:
    header = next((row for row in table.rows if {"_TYPE_", "_NAME_"} <= set(row.cells)), None)
    if header is None:
        return table
    kind, name = header.cells.index("_TYPE_"), header.cells.index("_NAME_")
    rows = [
        Row(row.number, row.cells[name:]) for row in table.rows if row[kind] in ("_TYPE_", "CORR")
    ]
    return table.with_rows(rows, f"{table.source} was read as an output of SAS: its CORR rows.")


def _from_spss(table: TextTable) -> TextTable:
    """Each variable has three rows: the correlations, their significance, and N."""
    for at in 1, 2:
        marked = [k for k, row in enumerate(table.rows) if _SPSS_STATISTIC.search(row[at])]
        marked = [k for k in marked if k and any(map(is_number, table.rows[k].cells[at + 1 :]))]
        has_details = any(
            keyword(row[at]).startswith("sig") or row[at] == "N" for row in table.rows
        )
        if marked and has_details:
            kept = [table.rows[k] for k in (marked[0] - 1, *marked)]
            rows = [Row(row.number, [row[at - 1], *row.cells[at + 1 :]]) for row in kept]
            statistic = " ".join(filter(None, (kept[1][0] * (at == 2), kept[1][at])))
            note = f"{table.source} was read as an output of SPSS: its rows of {statistic!r}."
            return table.with_rows(rows, note)
    return table


def _without_list_numbers(table: TextTable) -> TextTable:
    """Journals label the rows "1. storm", "2. flood", and the columns 1, 2."""
    found = {k: match for k, row in enumerate(table.rows) if (match := _LIST_NUMBER.match(row[0]))}
    numbers = [match[1] for match in found.values()]
    if len(found) < 2 or numbers != [str(k + 1) for k in range(len(found))] or not min(found):
        return table
    if [cell.strip("().") for cell in table.rows[min(found) - 1].cells[1:]] != numbers:
        return table
    rows = [
        Row(table.rows[k].number, [table.rows[k][0][match.end() :], *table.rows[k].cells[1:]])
        for k, match in found.items()
    ]
    return table.with_rows(rows, f"The numbers before the labels in {table.source} were ignored.")
