"""A table with one marginal a row."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import scipy

from extremal.errors import InputError
from extremal.marginals.base import Marginal
from extremal.marginals.components import Components
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.marginals.mixed_poisson import MixedPoisson
from extremal.marginals.scipy_laws import named_law
from extremal.marginals.tables import as_marginal
from extremal.marginals.zero_inflated import ZeroInflated
from extremal.storage.marginal_headings import PARAMETERS, SPREADS, find_header
from extremal.support import checks
from extremal.support.account import Account, LeftOut
from extremal.support.files import PathLike
from extremal.support.names import keyword
from extremal.tables.options import ReadOptions
from extremal.tables.rows import Row, TextTable, read_table, refuse_total
from extremal.tables.words import is_missing

_SCIPY_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "exponential": "expon",
    "weibull": "weibull_min",
    "binomial": "binom",
}
#: SciPy's parameters, from the mean and the variance.
_BY_MOMENTS: dict[str, Callable[[float, float], dict[str, float]]] = {
    "norm": lambda mean, variance: {"loc": mean, "scale": math.sqrt(variance)},
    "expon": lambda mean, variance: {"scale": mean},
    "gamma": lambda mean, variance: {"a": mean**2 / variance, "scale": variance / mean},
    "lognorm": lambda mean, variance: {
        "s": math.sqrt(math.log1p(variance / mean**2)),
        "scale": mean / math.sqrt(1 + variance / mean**2),
    },
}


def _by_moments(name: str, mean: float, variance: float) -> Marginal:
    if name != "norm":
        checks.positive(mean, f"The mean of {name}")
    return as_marginal(
        named_law(name, _BY_MOMENTS[name](mean, checks.positive(variance, "A variance")))
    )


class MarginalsFile:
    def __init__(self, path: PathLike, options: ReadOptions) -> None:
        table = self._table = read_table(path, options)
        start, columns, self._headings = find_header(table, options)
        self._rows = table.rows[start + 1 :]
        if not self._rows:
            raise table.error(table.rows[start], None, "no marginals follow this header. Add some.")
        refuse_total(table, [columns[key] for key in ("mean", "variance") if key in columns])
        width = len(self._headings)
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

    def account(self, components: Components, notes: Sequence[str] = ()) -> Account:
        """`components` may have gained names since, and `notes` are those on the matrix."""
        ignored = [
            LeftOut("column", self._headings[k] or f"column {k + 1}", "ignored")
            for k in self._unread
            if tuple(row[k] for row in self._rows)
            not in (components.names, ("",) * len(self._rows))
        ]
        laws = [
            {"name": name, "law": repr(law), "mean": law.mean, "variance": law.variance}
            for name, law in zip(components.names, components, strict=True)
        ]
        headline = f"Read {self._table.source} as {len(laws):,} marginal{'s' * (len(laws) > 1)}."
        return Account(
            headline, {"layout": "marginals"}, laws, ignored, [*self._table.notes, *notes]
        )

    def named_like(self, labels: Sequence[str]) -> Components | None:
        """The same laws, named by an unread column that holds these labels in any order."""
        wanted = sorted(map(keyword, labels))
        for column in reversed(self._unread):
            if sorted(keyword(row[column]) for row in self._rows) == wanted:
                return self.components.renamed(self._names_in(column))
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
        self._unused = set(self._given) & set(PARAMETERS)

    def marginal(self) -> Marginal:
        make, arguments = self._recipe()
        zeros = self._number("zero_probability") if "zero_probability" in self._given else 0
        try:
            law = make(*arguments)
        except InputError as error:
            raise self.table.error(self.row, None, str(error)) from None
        for key in sorted(self._unused):
            implied = {"mean": law.mean, **dict.fromkeys(SPREADS, law.variance)}.get(key)
            given = (
                self._variance(key, law.mean)
                if key in SPREADS
                else None
                if implied is None
                else self._number(key)
            )
            if implied is None or given is None or not math.isclose(given, implied, rel_tol=1e-9):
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
            case "negativebinomial" | "negbin" | "negbinom" | "negbinomial" | "nb":
                mean = self._number("mean")
                return NegativeBinomial, (mean, self._variance(self._spread or "variance", mean))
            case "finite":
                return Finite, (self._numbers("values"), self._numbers("probabilities"))
            case "mixedpoisson":
                structure = self._text("structure").lower(), self._parameters()
                return lambda *given: MixedPoisson(named_law(*given)), structure
        name = _SCIPY_NAMES.get(keyword(name), name.lower())
        if name in _BY_MOMENTS and "parameters" not in self._given:
            mean = self._number("mean")
            variance = mean**2 if name == "expon" else self._number("variance")
            return _by_moments, (name, mean, variance)
        if isinstance(
            getattr(scipy.stats, name, None), scipy.stats.rv_discrete | scipy.stats.rv_continuous
        ):
            is_bare = "parameters" not in self._given and not getattr(scipy.stats, name).numargs
            return lambda *given: as_marginal(named_law(*given)), (
                name,
                {} if is_bare else self._parameters(),
            )
        known = ["poisson", "negative_binomial", "finite", "mixed_poisson"]
        raise self.table.error(
            self.row,
            self.columns["distribution"],
            f"unknown distribution {name!r}. Use {', '.join(known)} or the name of a "
            "scipy.stats "
            f"law.{checks.suggest(name, [*known, *_SCIPY_NAMES, 'geom', 'gamma', 'beta'])}",
        )

    def _implied_distribution(self) -> str:
        if "values" in self._given:
            return "finite"
        mean = self._number("mean")
        is_spread = self._spread and self._variance(self._spread, mean) != mean
        return "negative_binomial" if is_spread else "poisson"

    @property
    def _spread(self) -> str | None:
        return next((key for key in SPREADS if key in self._given), None)

    def _variance(self, key: str, mean: float) -> float:
        value = self._number(key)
        if key == "size" and value <= 0:
            message = (
                f"a negative binomial's size is positive, not {value:g}. Mend it, or clear it."
            )
            raise self.table.error(self.row, self.columns[key], message)
        return SPREADS[key](mean, value)

    def _text(self, key: str) -> str:
        if key not in self._given:
            lacking = (
                f"{key} are missing. Give them"
                if key.endswith("s")
                else f"{key} is missing. Give it"
            )
            law = (
                f"{self._given['distribution']!r} is given by parameters, as in n=20 p=0.2; "
                if key == "parameters" and "distribution" in self._given
                else ""
            )
            message = f"{law}the {lacking} in a column headed {key!r}."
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
