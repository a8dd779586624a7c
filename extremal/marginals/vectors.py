"""A scipy.stats law with vectors as parameters, which stands for that many laws."""

import copy
from typing import Any

import numpy as np

from extremal.errors import InputError
from extremal.marginals import scipy_laws
from extremal.support import checks
from extremal_solvers.runtime.arrays import Floats, distinct_rows


def is_vector_law(law: Any) -> bool:
    if not all(hasattr(law, part) for part in ("dist", "args", "kwds")):
        return False
    return any(np.ndim(value) for value in scipy_laws.parameters(law).values())


def vector_parameters(law: Any) -> dict[str, Floats]:
    """Each parameter, with an entry for each component."""
    name = law.dist.name
    given = {
        key: checks.float_array(value, f"The parameter {key} of {name}")
        for key, value in scipy_laws.parameters(law).items()
    }
    shapes = {value.shape for value in given.values() if value.shape not in ((), (1,))}
    if len(shapes) > 1 or any(value.ndim > 1 for value in given.values()):
        found = ", ".join(f"{key} has shape {value.shape}" for key, value in given.items())
        raise InputError(
            f"The parameters of {name} must be numbers, or vectors of one length, but {found}. "
            "Flatten a table with .ravel()."
        )
    vectors = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
    if shapes == {(0,)}:
        raise InputError("There are no marginals. Give at least one.")
    with np.errstate(all="ignore"):
        lowest, _ = law.dist.support(**vectors)
    is_bad = np.isnan(lowest) | ~np.isfinite(list(vectors.values())).all(axis=0)
    for j in np.flatnonzero(is_bad):
        single = scipy_laws.describe(one_law(law, {key: v[j] for key, v in vectors.items()}))
        raise InputError(
            f"Marginal X{j + 1}: {single} has a parameter that is NaN or out of range. "
            f"See the documentation of scipy.stats.{name}."
        )
    return vectors


def one_law(law: Any, given: dict[str, Any]) -> Any:
    """The law of the same family with these parameters."""
    single = copy.copy(law)  # Freezing anew would take a millisecond.
    single.args, single.kwds = (), {key: float(value) for key, value in given.items()}
    single.a, single.b = law.dist._get_support(*law.dist._parse_args(**single.kwds)[0])
    return single


def listed_laws(law: Any) -> list[Any]:
    """The law of each component. Equal ones are one object, and so are tabulated once."""
    vectors = vector_parameters(law)
    first, which = distinct_rows(np.column_stack(list(vectors.values())).view(np.int64))
    distinct = [one_law(law, {key: v[j] for key, v in vectors.items()}) for j in first]
    return [distinct[k] for k in which]
