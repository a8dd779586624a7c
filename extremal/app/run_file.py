"""The TOML file that describes a whole job. docs/run.md lists its keys."""

import dataclasses
import tomllib
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from extremal.calibration.families import METHODS
from extremal.calibration.problem import SOLVERS
from extremal.errors import InputError
from extremal.marginals.fitting import FITS
from extremal.marginals.tables import KINDS
from extremal.risk.severity.fitting import FAMILIES
from extremal.risk.yearly.settings import EACH_YEAR
from extremal.support import checks
from extremal.support.calendar import PERIODS
from extremal.support.files import read_bytes
from extremal.tables.options import DATE_ORDERS, LAYOUTS, MISSING, ReadOptions, as_names

_MAX_BYTES = 1e6
_PATHS = ("data", "marginals", "correlation", "inflation")

_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Names = Annotated[tuple[str, ...], BeforeValidator(as_names)]
# False says that there is no such column.
_Columns = Annotated[tuple[str, ...] | None, BeforeValidator(lambda names: as_names(names or ()))]
if TYPE_CHECKING:
    _Method = str
    _Solver = str
    _Fit = str
    _Kind = str
    _Family = str
    _Layout = str
    _Period = str
    _Dates = str
    _Missing = str
else:  # Pydantic reads the choices from the tables; a type checker cannot.
    _Method, _Solver, _Fit = Literal[METHODS], Literal[SOLVERS], Literal[FITS]
    _Layout, _Period, _Family = Literal[LAYOUTS], Literal[PERIODS], Literal[FAMILIES]
    _Dates, _Missing, _Kind = Literal[DATE_ORDERS], Literal[MISSING], Literal[KINDS]


def _for_all(value: object) -> object:
    return value if isinstance(value, dict) else {"default": value}


def _one_layer_for_all(value: object) -> object:
    is_bare = isinstance(value, dict) and not all(isinstance(v, dict) for v in value.values())
    return {"default": value} if is_bare else value


def _as_lengths(value: object) -> object:
    return tuple(value) if isinstance(value, list) else () if value is False else (value,)


def _as_section(value: object) -> object:
    """`series = true` is an empty section."""
    return {} if value is True else None if value is False else value


def _enough_refits(size: int) -> int:
    if 0 < size < 20:
        raise ValueError("a 90% interval needs 20 refits or more; 0 leaves it out")
    return size


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @property
    def stated(self) -> dict[str, Any]:
        """The keys that were given, with their values."""
        return self.model_dump(exclude_unset=True)


class CalibrationSettings(_Section):
    method: _Method = "auto"
    solver: _Solver = "auto"
    tol: _Positive = 1e-8
    time_limit: _Positive | None = None
    nearest: bool = False


class SimulationSettings(_Section):
    # Lax, so that 1e6 will do.
    scenarios: Annotated[int, Field(ge=100, strict=False)] = 100_000
    seed: Annotated[int, Field(ge=0)] = 0
    horizon: _Positive = 1.0
    level: Annotated[float, Field(gt=0, lt=1)] = 0.99
    format: Literal["csv", "parquet"] = "csv"


class LayerSettings(_Section):
    deductible: _Amount = 0.0
    limit: _Positive | None = None
    annual_deductible: _Amount | None = None
    annual_limit: _Positive | None = None
    reinstatements: _Amount | None = None


class CapitalSettings(_Section):
    # These three take several forms, which `risk.capital` tells apart and checks.
    threshold: Any = None
    censored: Any = None
    inflation: Any = None
    maximum: Annotated[dict[str, _Positive], BeforeValidator(_for_all)] = {}
    families: Annotated[dict[str, _Family], BeforeValidator(_for_all)] = {}
    tail_from: Annotated[dict[str, _Positive], BeforeValidator(_for_all)] = {}
    borrow: Annotated[dict[str, bool], BeforeValidator(_for_all)] = {}
    trend: bool | None = None
    season: Annotated[tuple[float, ...], BeforeValidator(_as_lengths)] | None = None
    lags: Annotated[int, Field(ge=0)] | None = None
    layers: Annotated[dict[str, LayerSettings], BeforeValidator(_one_layer_for_all)] = {}
    bootstrap: Annotated[int, Field(ge=0, le=100_000), AfterValidator(_enough_refits)] | None = None
    totals_correlation: Annotated[float, Field(ge=0, le=1)] = 0.3


class SeriesSettings(_Section):
    season: Annotated[tuple[float, ...], BeforeValidator(_as_lengths)] | None = None
    trend: bool | None = None
    lags: Annotated[int, Field(ge=0)] | None = None
    periods: Annotated[int, Field(ge=1)] | None = None

    @property
    def choices(self) -> dict[str, Any]:
        """The keywords of `fit_series`."""
        return {"season": self.season, "trend": self.trend, "lags": self.lags}


class RunFile(_Section):
    title: str | None = None
    marginals: str | None = None
    correlation: str | Annotated[float, Field(allow_inf_nan=False)] | None = None
    kind: _Kind = "pearson"
    data: str | None = None
    fit: _Fit | None = None
    shrink: Annotated[float, Field(ge=0, le=1)] | None = None
    time: _Columns = None
    by: _Columns = None
    amount: _Columns = None
    count: _Columns = None
    exposure: _Columns = None
    cumulative: bool | None = None
    cells: str | None = None
    layout: _Layout | None = None
    header: _Columns = None
    fill_down: _Columns = None
    columns: _Names = ()
    ignore: _Names = ()
    keep: _Names = ()
    period: _Period | None = None
    dates: _Dates | None = None
    sign: Literal["positive", "negative"] | None = None
    repeats: Literal["drop", "keep"] | None = None
    encoding: str | None = None
    missing: _Missing = "error"
    calibration: CalibrationSettings = CalibrationSettings()
    simulation: SimulationSettings = SimulationSettings()
    capital: CapitalSettings = CapitalSettings()
    series: Annotated[SeriesSettings | None, BeforeValidator(_as_section)] = None
    severities: dict[str, dict[str, Any]] | None = None

    @property
    def of_single_periods(self) -> list[str]:
        """The keys that were given, and that a series has no use for."""
        return sorted(self.model_fields_set & {"fit", "shrink", "kind", "calibration", "capital"})

    @property
    def refuses_series(self) -> bool:
        return self.series is None and "series" in self.model_fields_set


_SECTIONS: dict[str, type[_Section]] = {
    "": RunFile,
    "calibration": CalibrationSettings,
    "simulation": SimulationSettings,
    "capital": CapitalSettings,
    "series": SeriesSettings,
}


def read_run_file(path: Path) -> RunFile:
    """File names in it are relative to its folder. Any file that is not TOML is count data."""
    if path.suffix.lower() != ".toml":
        return RunFile(data=path.name)
    try:
        text = read_bytes(path, _MAX_BYTES).decode("utf-8-sig")
        run = RunFile.model_validate(_composed(tomllib.loads(text)))
    except UnicodeError:
        raise InputError(f"{path} is not text in UTF-8, as TOML must be. Save it so.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, decimals a point, and "
            "a Windows path forward slashes."
        ) from None
    except ValidationError as error:
        raise InputError(f"{path}: {' '.join(map(_explain, error.errors()))}") from None
    given = {
        key
        for key in ("marginals", "correlation", "data", "fit")
        if getattr(run, key) not in (None, "")
    }
    if given not in ({"marginals", "correlation"}, {"data"}, {"data", "fit"}):
        raise InputError(
            f"{path} gives {', '.join(sorted(given)) or 'no input'}. Give either marginals and "
            "correlation, or data with an optional fit."
        )
    if run.shrink is not None and not run.data:
        raise InputError(f"{path}: shrink goes with data. Weaken the correlations in their file.")
    if run.series is not None and not run.data:
        raise InputError(f"{path}: a series is fitted to data. Give data, or leave [series] out.")
    check_scenarios(run, path)
    return run


def _composed(value: Any) -> Any:
    """With accents composed, as in a table's names. A path must stay as it was written."""
    if isinstance(value, dict):
        return {
            _composed(key): item if key in _PATHS and isinstance(item, str) else _composed(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return list(map(_composed, value))
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value


def with_defaults(run: RunFile, **sections: dict[str, Any]) -> RunFile:
    """With these values for the keys that the user left out."""
    filled = {}
    for name, defaults in sections.items():
        section = getattr(run, name)
        absent = {k: v for k, v in defaults.items() if k not in section.model_fields_set}
        filled[name] = section.model_copy(update=absent)
    return run.model_copy(update=filled)


def check_scenarios(run: RunFile, path: Path) -> None:
    if (beyond := run.simulation.scenarios * (1 - run.simulation.level)) < 1 - 1e-9:
        raise InputError(
            f"{path}: {run.simulation.scenarios:,} scenarios leave only {beyond:.2g} beyond the "
            f"level {run.simulation.level}. Raise scenarios, or lower the level."
        )


def with_flags(
    run: RunFile,
    kind: str | None = None,
    shrink: float | None = None,
    time_limit: float | None = None,
    series: dict[str, Any] | Literal[False] | None = None,
    capital: dict[str, Any] | None = None,
) -> RunFile:
    """A flag that was given overrides its key."""
    changes: dict[str, Any] = {}
    if kind is not None:
        changes["kind"] = checks.choice(kind, KINDS, "--kind")
    if shrink is not None:
        if not run.data:
            raise InputError("--shrink goes with data. Weaken the correlations in their file.")
        changes["shrink"] = shrink
    if time_limit is not None:
        limit = {"time_limit": checks.positive(time_limit, "--time-limit")}
        changes["calibration"] = run.calibration.model_copy(update=limit)
    if capital:
        changes["capital"] = run.capital.model_copy(update=capital)
    if series is False:
        changes["series"] = None
    elif series is not None:
        if not run.data:
            raise InputError("--series goes with data. Give a table of counts over time.")
        changes["series"] = (run.series or SeriesSettings()).model_copy(update=series)
    return run.model_copy(update=changes)


def read_options(run: RunFile, path: Path, flags: ReadOptions) -> ReadOptions:
    """The run file's options for reading, overridden by the flags that were given."""
    if path.suffix.lower() != ".toml":
        return _with_columns_spared(run, flags)
    names = {field.name for field in dataclasses.fields(flags)}
    keys = {key: getattr(run, key) for key in names & run.model_fields_set}
    return _with_columns_spared(
        run, ReadOptions(command=flags.command).updated(keys | flags.given())
    )


def _with_columns_spared(run: RunFile, options: ReadOptions) -> ReadOptions:
    """A column of limits or thresholds must not be taken for the amounts or a category."""
    named = [key for key in (run.capital.threshold, run.capital.censored) if isinstance(key, str)]
    spared = [name for name in named if name != EACH_YEAR and name not in options.ignore]
    return options.updated({"ignore": [*options.ignore, *spared]}) if spared else options


def _explain(error: Any) -> str:
    *section, key = map(str, error["loc"])
    name = ".".join([*section, key])
    if error["type"] != "extra_forbidden":
        options = error.get("ctx", {}).get("expected", "").split("'")[1::2]
        fault = error["msg"].replace("Input", "it").removeprefix("Value error, ")
        return f"{name} = {error['input']!r}: {fault}.{checks.suggest(error['input'], options)}"
    homes = {field: home for home, model in _SECTIONS.items() for field in model.model_fields}
    if key in homes and len(section) < 2:
        place = f"under [{homes[key]}]" if homes[key] else "at the top, before any [section]"
        return f"The key {key!r} belongs {place}."
    keys = list(_SECTIONS.get(".".join(section), LayerSettings).model_fields)
    hint = checks.suggest(key.lower(), keys) or checks.suggest(key.lower(), homes)
    return f"Unknown key {name!r}.{hint or ' The keys here are ' + ', '.join(keys) + '.'}"
