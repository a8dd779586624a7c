"""A table with one marginal a row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import scipy

from extremal.errors import InputError
from extremal.io.files import PathLike
from extremal.io.tables import Row, TextTable, is_missing, keyword, read_table, refuse_total
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.marginals.mixed_poisson import MixedPoisson
from extremal.marginals.scipy_laws import as_marginal, named_law
from extremal.marginals.zero_inflated import ZeroInflated
from extremal.support import checks

_PARAMETERS = (
    "mean",
    "variance",
    "values",
    "probabilities",
    "structure",
    "parameters",
    "zero_probability",
)
_COLUMNS = ("name", "distribution", *_PARAMETERS)
_SYNONYMS = {
    "zeroprobability": "zero_probability",
    "rate": "mean",
    "var": "variance",
    "lambda": "mean",
    "law": "distribution",
    "component": "name",
}
# Ignoring these would quietly turn an overdispersed count into a Poisson one.
_SPREADS = re.compile(
    r"^(sd|std|sigma|cv|vol|theta|size|shape)$|^(sd|var)of|std?dev|deviation|dispersion|variance"
    r"|volatility"
)
_ZEROS = re.compile(r"zero|^(p0|pi|zi)$")


def read_marginals(path: PathLike) -> Components:
    return MarginalsFile(path).components


class MarginalsFile:
    def __init__(self, path: PathLike) -> None:
        table = self._table = read_table(path)
        start, columns = _find_header(table)
        self._rows = table.rows[start + 1 :]
        if not self._rows:
            raise table.error(table.rows[start], None, "no marginals follow this header. Add some.")
        refuse_total(table, [columns[key] for key in ("mean", "variance") if key in columns])
        width = len(table.rows[start].cells)
        if table.delimiter == " " and all(len(row.cells) == width + 1 for row in self._rows):
            # R's write.table gives the row names no heading.
            columns, width = {key: column + 1 for key, column in columns.items()}, width + 1
        self._unread = sorted(set(range(width)) - set(columns.values()))
        laws = []
        for row in self._rows:
            if len(row.cells) > width:
                raise table.error(
                    row,
                    len(row.cells) - 1,
                    f"{row.cells[-1]!r} has no heading. If a comma in a number or a name split the "
                    "row, put that cell in quotes.",
                )
            laws.append(_Entry(table, row, columns).marginal())
        names = self._names_in(columns["name"]) if "name" in columns else None
        self.components = Components(laws, names)

    def named_like(self, labels: Sequence[str]) -> Components | None:
        """The same laws, named by an unread column that holds these labels in any order."""
        wanted = sorted(map(keyword, labels))
        for column in reversed(self._unread):
            if sorted(keyword(row[column]) for row in self._rows) == wanted:
                return Components(self.components.marginals, self._names_in(column))
        return None

    def _names_in(self, column: int) -> list[str]:
        names: dict[str, Row] = {}
        for row in self._rows:
            name = row[column]
            if not name or name in names:
                fault = f"{name!r} is also the name in row {names[name].number}" if name else ""
                message = f"{fault or 'the name is missing'}. Give each marginal its own name."
                raise self._table.error(row, column, message)
            names[name] = row
        return list(names)


def _find_header(table: TextTable) -> tuple[int, dict[str, int]]:
    for index, row in enumerate(table.rows):
        keys = [_SYNONYMS.get(keyword(cell), keyword(cell)) for cell in row.cells]
        if not {"mean", "distribution", "values"} & set(keys):
            continue
        columns: dict[str, int] = {}
        for column, key in enumerate(keys):
            if key in columns:
                raise table.error(row, column, f"a second column gives the {key}. Keep one.")
            if key in _COLUMNS:
                columns[key] = column
            elif _SPREADS.search(key) and "variance" not in keys:
                message = f"{row[column]!r} is not read. Give the spread in a column 'variance'."
                raise table.error(row, column, message)
            elif _ZEROS.search(key) and "zero_probability" not in keys:
                message = f"{row[column]!r} is not read. Head extra zeros 'zero_probability'."
                raise table.error(row, column, message)
            elif hint := checks.suggest(key, [name for name in _COLUMNS if name not in keys], 0.75):
                raise table.error(row, column, f"unknown heading {row[column]!r}.{hint}")
        first = min(columns.values())
        labels = [later[first - 1] for later in table.rows[index + 1 :]] if first else []
        numbers = [int(label) for label in labels if label.isdecimal()]
        are_codes = keys[first - 1] not in ("", "index", "unnamed0") and numbers != sorted(numbers)
        if "name" not in columns and (are_codes or len(numbers) < sum(map(bool, labels))):
            columns["name"] = first - 1  # Such as the unnamed index that pandas and R write.
        return index, columns
    raise table.error(
        table.rows[0], None, "no header was found. Start with a row such as: name,distribution,mean"
    )


@dataclass
class _Entry:
    """One row, which remembers the cells that were used so that none is silently ignored."""

    table: TextTable
    row: Row
    columns: dict[str, int]

    def __post_init__(self) -> None:
        self._given = {
            key: self.row[column]
            for key, column in self.columns.items()
            if not is_missing(self.row[column])
        }
        self._unused = set(self._given) & set(_PARAMETERS)

    def marginal(self) -> Marginal:
        make, arguments = self._recipe()
        zeros = self._number("zero_probability") if "zero_probability" in self._given else 0
        try:
            law = make(*arguments)
        except InputError as error:
            raise self.table.error(self.row, None, str(error)) from None
        for key in sorted(self._unused):
            implied = {"mean": law.mean, "variance": law.variance}.get(key)
            if implied is None or abs(self._number(key) / implied - 1) > 1e-9:
                raise self.table.error(
                    self.row,
                    self.columns[key],
                    f"the {key} given does not fit {law}. Clear it, or change the distribution.",
                )
        try:
            return ZeroInflated(law, zeros) if zeros else law
        except InputError as error:
            raise self.table.error(self.row, self.columns["zero_probability"], str(error)) from None

    def _recipe(self) -> tuple[Callable[..., Marginal], tuple[Any, ...]]:
        name = self._given.get("distribution") or self._implied_distribution()
        match keyword(name):
            case "poisson":
                return Poisson, (self._number("mean"),)
            case "negativebinomial" | "negbin" | "nb":
                return NegativeBinomial, (self._number("mean"), self._number("variance"))
            case "finite":
                return Finite, (self._numbers("values"), self._numbers("probabilities"))
            case "mixedpoisson":
                structure = self._text("structure").lower(), self._parameters()
                return lambda *given: MixedPoisson(named_law(*given)), structure
        if isinstance(getattr(scipy.stats, name.lower(), None), scipy.stats.rv_discrete):
            return lambda *given: as_marginal(named_law(*given)), (name.lower(), self._parameters())
        known = ["poisson", "negative_binomial", "finite", "mixed_poisson"]
        raise self.table.error(
            self.row,
            self.columns["distribution"],
            f"unknown distribution {name!r}. Use {', '.join(known)} or the name of a discrete "
            f"scipy.stats law.{checks.suggest(name.lower(), [*known, 'binom', 'geom'])}",
        )

    def _implied_distribution(self) -> str:
        if "values" in self._given:
            return "finite"
        spread = "variance" in self._given and self._number("variance") != self._number("mean")
        return "negative_binomial" if spread else "poisson"

    def _text(self, key: str) -> str:
        if key not in self._given:
            message = f"the {key} is missing. Give it in a column headed {key!r}."
            raise self.table.error(self.row, self.columns.get(key), message)
        self._unused.discard(key)
        return self._given[key]

    def _number(self, key: str) -> float:
        text = self._text(key)
        return self.table.number(self.row, self.columns[key], text)

    def _numbers(self, key: str) -> list[float]:
        parts = re.split(r",?\s+|\s*;\s*", self._text(key).strip("[]"))
        return [self.table.number(self.row, self.columns[key], part) for part in parts]

    def _parameters(self) -> dict[str, float]:
        parameters = {}
        for part in re.split(r"[,;]?\s+", re.sub(r"\s*=\s*", "=", self._text("parameters"))):
            name, equals, value = part.partition("=")
            if not equals or name in parameters:
                message = f"cannot read {part!r}. Write each parameter once, as in: n=20 p=0.2"
                raise self.table.error(self.row, self.columns["parameters"], message)
            parameters[name] = self.table.number(self.row, self.columns["parameters"], value)
        return parameters
