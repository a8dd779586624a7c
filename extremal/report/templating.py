"""Fill a report's template: one HTML page, with no script and no outside resource."""

import math
import platform
from importlib import metadata
from typing import Any

import jinja2

from extremal.marginals.base import Marginal
from extremal.marginals.laws import NegativeBinomial, Poisson
from extremal.support.display import amount, printable
from extremal.version import __version__


def fill(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("extremal.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=amount,
        correlation=_correlation,
        text=printable,
        frequency=_frequency,
        percent=lambda level: f"{100 * level:.10g}%",
    )
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "highspy", "numba")}
    versions = {"extremal": __version__, "Python": platform.python_version(), **libraries}
    return environment.get_template(template).render(versions=versions, **values)


def _frequency(law: Marginal) -> str:
    if isinstance(law, NegativeBinomial):
        return f"negative binomial, mean {law.mean:.3g}, variance {law.variance:.3g}"
    return f"{'Poisson' if isinstance(law, Poisson) else 'as observed'}, mean {law.mean:.3g}"


def _correlation(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:z.4f}".replace("-", "−")
