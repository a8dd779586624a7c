"""scipy.stats laws: checking, describing and sampling them, and discrete ones as marginals."""

import copy
import math
from typing import Any

import numpy as np
import scipy

from extremal.errors import InputError
from extremal.marginals.base import Marginal, MarginalTable, deviations
from extremal.marginals.far_tails import has_formula
from extremal.marginals.far_tails import is_discrete as is_discrete
from extremal.marginals.formulas import ScipyFormula
from extremal.marginals.heavy_tail import any_table
from extremal.marginals.laws import Finite
from extremal.marginals.scipy_calls import SCIPY_FAILURES, quietly
from extremal.marginals.shifted import ShiftedLaw
from extremal.marginals.sound_moments import sound_moments
from extremal.marginals.truncation import Law
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats


class Discrete(Marginal):
    """Any frozen discrete scipy.stats law on the integers.

    Such a law is accepted wherever a marginal is. Wrap it only to choose its `tolerance`, or to
    read its `truncation_error`.

    Parameters
    ----------
    law
        Such as `stats.binom(20, 0.2)`.
    tolerance
        The most that cutting off the tails may move a correlation. The default is 1e-10. For a tail
        too heavy to meet that in a million values, it is the first of 1e-8, 1e-6 and 1e-4 that can
        be met. A law that meets none of them, or has no variance, serves for rank correlations
        only.

    Examples
    --------
    >>> from scipy import stats
    >>> import extremal as ex
    >>> ex.Discrete(stats.geom(0.5), tolerance=1e-3).truncation_error <= 1e-3
    True
    """

    def __init__(self, law: Any, *, tolerance: float | None = None) -> None:
        law = freeze(law, "A marginal")
        label = describe(law)
        if not is_discrete(law):
            raise InputError(
                f"{label} is continuous, so pass it as it is. For Poisson counts with this law as "
                "their random rate, use MixedPoisson."
            )
        mean, variance = moments(law)
        variance = math.inf if math.isnan(variance) else variance
        if hasattr(law.dist, "xk"):
            listed = Finite(*listed_atoms(law))
            table = MarginalTable(listed.values, listed.probabilities, 0.0)
        else:
            if not float(parameters(law).get("loc", 0)).is_integer():
                raise InputError(f"{label} is not on the integers. Give it a whole-number loc.")
            lowest, highest = map(float, law.support())
            tabulated = Law(
                label,
                mean,
                variance,
                window=lambda first, last: law.pmf(np.arange(first, last + 1)),
                far_probability=law.pmf,
                lowest=lowest,
                highest=highest,
            )
            table = any_table(tabulated, tolerance, lambda *ends: _block_masses(law, *ends))
            self._given_formula = ScipyFormula(law)
        super().__init__(label, mean, variance, table)


def _block_masses(law: Any, starts: Floats, stops: Floats) -> Floats:
    """By the midpoint rule, since SciPy's `sf` may add up every value."""
    middles = (starts + stops - 1) / 2
    return np.asarray(
        (stops - starts) * (law.pmf(np.floor(middles)) + law.pmf(np.ceil(middles))) / 2
    )


def freeze(law: Any, role: str) -> Any:
    """A frozen scipy.stats law with valid scalar parameters, which are floats."""
    if isinstance(law, ShiftedLaw):
        return law
    families = (scipy.stats.rv_discrete, scipy.stats.rv_continuous)
    if hasattr(law, "icdf") and hasattr(law, "sample"):
        from extremal.marginals.random_variables import as_frozen  # scipy.stats is slow to load.

        law = as_frozen(law, role)
    if isinstance(law, families):
        if law.numargs:
            raise InputError(
                f"{role} needs its parameters: write scipy.stats.{law.name}({law.shapes})."
            )
        law = law()
    if not isinstance(getattr(law, "dist", None), families):
        hint = ""
        if isinstance(law, int | float):
            fixed = f"For a fixed amount, write scipy.stats.rv_discrete(values=([{law}], [1]))."
            hint = (
                " For a Poisson rate, write Poisson(rate)." if role == "A marginal" else f" {fixed}"
            )
        raise InputError(
            f"{role} must be a law, such as a frozen scipy.stats one, not {law!r}.{hint}"
        )
    law = _with_parameters(law, parameters(law))
    with np.errstate(all="ignore"):
        lowest, _ = law.support()
    if np.ndim(lowest):
        raise InputError(f"{describe(law)} is several laws at once. Pass each one separately.")
    if math.isnan(lowest):
        raise InputError(
            f"{describe(law)} has a parameter that is NaN or out of range. "
            f"See the documentation of scipy.stats.{law.dist.name}."
        )
    loc = parameters(law).get("loc", 0)
    if is_discrete(law) and loc % 1 and not hasattr(law.dist, "xk"):
        return ShiftedLaw(law, _with_parameters(law, parameters(law) | {"loc": 0}), loc)
    return law


def _with_parameters(law: Any, given: dict[str, Any]) -> Any:
    """As floats. SciPy computes in a parameter's own type, where a cube can overflow unseen."""
    floats = {}
    for name, value in given.items():
        numbers = checks.float_array(value, f"The parameter {name} of {law.dist.name}")
        floats[name] = numbers if numbers.ndim else float(numbers)
    changed = copy.copy(law)  # Freezing anew would take a millisecond.
    changed.args = tuple(floats.values())[: len(law.args)]
    changed.kwds = {name: floats[name] for name in law.kwds}
    return changed


def named_law(name: str, given: dict[str, float]) -> Any:
    """The frozen scipy.stats law that a file asks for by name."""
    families = (scipy.stats.rv_discrete, scipy.stats.rv_continuous)
    known = [key for key, value in vars(scipy.stats).items() if isinstance(value, families)]
    if name not in known:
        raise InputError(f"scipy.stats has no law {name!r}.{checks.suggest(name, known)}")
    family = getattr(scipy.stats, name)
    try:
        return freeze(family(**given), name)
    except TypeError:
        optional = "loc" if isinstance(family, families[0]) else "loc and scale"
        raise InputError(
            f"{name} takes {family.shapes or 'no shape'} (and optionally {optional}), "
            f"but was given {', '.join(given) or 'nothing'}."
        ) from None


def parameters(law: Any) -> dict[str, Any]:
    shapes = (law.dist.shapes or "").replace(",", " ").split()
    return dict(zip([*shapes, "loc", "scale"], law.args, strict=False)) | dict(law.kwds)


def describe(law: Any) -> str:
    if hasattr(law.dist, "variable"):
        return " ".join(str(law.dist.variable).split())
    given = [f"{name}={value}".removesuffix(".0") for name, value in parameters(law).items()]
    return f"{law.dist.name}({', '.join(given)})"


def draw(law: Any, size: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
    """`law.rvs`, as floats. For a discrete law, SciPy would round a fractional `loc` away."""
    given, shift = parameters(law), 0
    if is_discrete(law):
        shift = given.pop("loc", 0)
        # NumPy's samplers take a number of trials only as an integer.
        given |= {name: int(value) for name, value in given.items() if _is_whole(value)}
    values = np.asarray(law.dist.rvs(**given, size=size, random_state=rng), dtype=float)
    return values + shift if shift else values


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer() and abs(value) <= checks.LARGEST_INTEGER


def has_quantile_formula(law: Any) -> bool:
    """Without one, SciPy searches for each quantile separately, which is very slow."""
    return has_formula(law, "_ppf")


def moments(law: Any) -> tuple[float, float]:
    if hasattr(law.dist, "xk"):
        # SciPy takes E[X²] − E[X]², which cancels when the values are large.
        values, masses = listed_atoms(law)
        return float(masses @ values), float(masses @ deviations(values, masses) ** 2)
    # SciPy also works out, and warns about, higher moments that we did not ask for.
    with quietly():
        try:
            mean, variance = law.stats("mv")
        except SCIPY_FAILURES:
            # Without formulas it integrates the quantiles, and a search for one can fail.
            mean, variance = sound_moments(law, math.nan, math.nan)
            if math.isnan(mean):
                raise
            return mean, variance
    return sound_moments(law, float(mean), float(variance))


def listed_atoms(law: Any) -> tuple[Any, Any]:
    """Values and probabilities of a law made by `rv_discrete(values=...)`."""
    values = law.dist.xk.astype(float) + parameters(law).get("loc", 0)
    return values, law.dist.pk.astype(float)
