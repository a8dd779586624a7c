"""Which column of a table of marginals gives what."""

import re
from collections.abc import Callable

import scipy

from extremal.errors import InputError
from extremal.support import checks
from extremal.support.names import keyword
from extremal.tables.options import ReadOptions
from extremal.tables.rows import Row, TextTable
from extremal.tables.words import is_number

#: The variance, from the mean and the number under each heading.
SPREADS: dict[str, Callable[[float, float], float]] = {
    "variance": lambda mean, variance: variance,
    "size": lambda mean, size: mean + mean**2 / size,
    "inverse_size": lambda mean, inverse: mean + mean**2 * inverse,
    "dispersion_index": lambda mean, index: mean * index,
}
PARAMETERS = (
    "mean",
    *SPREADS,
    "values",
    "probabilities",
    "structure",
    "parameters",
    "zero_probability",
)
_COLUMNS = ("name", "distribution", *PARAMETERS)
_SYNONYMS = {
    **{keyword(heading): heading for heading in _COLUMNS},
    "rate": "mean",
    "lambda": "mean",
    "var": "variance",
    "nbsize": "size",
    "contagion": "inverse_size",
    "indexofdispersion": "dispersion_index",
    "variancetomean": "dispersion_index",
    "variancetomeanratio": "dispersion_index",
    "vmr": "dispersion_index",
    "law": "distribution",
    "component": "name",
}
# Ignoring any of these would quietly turn an overdispersed count into a Poisson one. Books and
# packages use each of the first for the size, for its inverse, or for something else again.
_UNCLEAR_SPREADS = re.compile(
    r"^(nb|negbin)?(k|r|alpha|theta|phi|kappa|shape|α|θ|φ|κ|disp)$|dispersion"
)
_OTHER_SPREADS = re.compile(
    r"^(sd|std|sigma|cv|vol|p|prob|beta|scale)$|^(sd|var)of|std?dev|deviation|variance|volatility"
    r"|^(varian[zc]a?|varianza|streuung|ecarttype|écarttype|standardabweichung)$"
)
_ZEROS = re.compile(r"zero|^(p0|pi|zi)$")
_LAWS = {
    "poisson",
    "negativebinomial",
    "negbin",
    "negbinom",
    "nb",
    "finite",
    "mixedpoisson",
    "binomial",
    "geometric",
    "normal",
    "lognormal",
    "exponential",
    "gamma",
}


def find_header(table: TextTable, options: ReadOptions) -> tuple[int, dict[str, int], list[str]]:
    """The header's position, the column of each key in it, and a heading for each column."""
    for index, row in enumerate(table.rows):
        keys = [_SYNONYMS.get(keyword(cell), keyword(cell)) for cell in row.cells]
        if {"mean", "distribution", "values"} & set(keys) or {"dist", "parameters"} <= set(keys):
            body = table.rows[index + 1 :]
            shift = [""] * _has_unheaded_row_names(table, row, body)
            header = Row(row.number, [*shift, *row.cells])
            return index, _columns(table, header, [*shift, *keys], body, options), header.cells
    raise table.error(
        table.rows[0], None, "no header was found. Start with a row such as: name,distribution,mean"
    )


def _has_unheaded_row_names(table: TextTable, header: Row, body: list[Row]) -> bool:
    """As R's write.table leaves them. With commas, it is more likely a decimal comma's doing."""
    if not body or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    is_numbered = [row[0] for row in body] == [str(k + 1) for k in range(len(body))]
    return table.delimiter in " \t" or (is_numbered and not is_number(body[0][1]))


def _columns(
    table: TextTable, header: Row, keys: list[str], body: list[Row], options: ReadOptions
) -> dict[str, int]:
    ignored = {keyword(part) for entry in options.ignore for part in (entry, *entry.split(","))}
    for entry in options.ignore:
        if not {keyword(part) for part in (entry, *entry.split(","))} & set(
            map(keyword, header.cells)
        ):
            hint = checks.suggest(entry, header.cells)
            raise InputError(f"{table.source} has no column {entry!r} to ignore.{hint}")
    read = {k: key for k, key in enumerate(keys) if keyword(header[k]) not in ignored}
    if "distribution" not in read.values():
        laws = [k for k, key in read.items() if key not in _COLUMNS and _names_laws(body, k)]
        # A first column that differs in every row holds names, even if they are those of laws.
        laws = [k for k in laws if k or "name" in keys or len({row[k] for row in body}) < len(body)]
        read.update(dict.fromkeys(laws[:1], "distribution"))
    if "variance" in read.values():  # Then a size is as likely to be that of a portfolio.
        read = {
            k: key
            for k, key in read.items()
            if key != "size" or not all(row[keys.index("variance")] for row in body)
        }
    columns: dict[str, int] = {}
    for column, key in read.items():
        if key in columns:
            raise table.error(header, column, f"a second column gives the {key}. Keep one.")
        if key in _COLUMNS:
            columns[key] = column
        elif fault := _why_not_ignored(
            header[column], key, set(read.values()), any(is_number(row[column]) for row in body)
        ):
            ignore = options.spell("ignore", header[column])
            raise table.error(header, column, f"{fault} To leave it out, give {ignore}.")
    first = min(columns.values(), default=0)
    labels = [row[first - 1] for row in body] if first and first - 1 in read else []
    numbers = [int(label) for label in labels if label.isdecimal()]
    are_codes = keys[first - 1] not in ("", "index", "unnamed0") and numbers != sorted(numbers)
    if "name" not in columns and (are_codes or len(numbers) < sum(map(bool, labels))):
        columns["name"] = first - 1  # Such as the unnamed index that pandas and R write.
    return columns


def _names_laws(body: list[Row], column: int) -> bool:
    """Whether most cells are the names of laws, whatever the heading."""

    def is_law(cell: str) -> bool:
        if keyword(cell) in _LAWS or is_number(cell):
            return keyword(cell) in _LAWS
        return isinstance(getattr(scipy.stats, cell.lower(), None), scipy.stats.rv_discrete)

    cells = [row[column] for row in body if row[column]]
    return 2 * sum(map(is_law, cells)) >= len(cells) > 0


def _why_not_ignored(heading: str, key: str, keys: set[str], has_numbers: bool) -> str:
    if has_numbers and not keys & set(SPREADS):
        if _UNCLEAR_SPREADS.search(key):
            return (
                f"{heading!r} is not read, since it has several meanings. Head it 'size' if the "
                "variance is mean + mean²/x, 'inverse_size' if it is mean + x·mean², or "
                "'dispersion_index' if it is x·mean."
            )
        if _OTHER_SPREADS.search(key):
            return f"{heading!r} is not read. Give the spread in a column 'variance' or 'size'."
    if _ZEROS.search(key) and "zero_probability" not in keys:
        return f"{heading!r} is not read. Head extra zeros 'zero_probability'."
    absent = [name for name in _COLUMNS if name not in keys and name != "size"]
    hint = checks.suggest(key, absent, 0.75)
    return hint and f"unknown heading {heading!r}.{hint}"
