"""Saved models: a ZIP archive of one JSON document and plain NumPy arrays.

docs/files.md specifies the format. Every released version of it must go on loading.
"""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from typing import Any, BinaryIO, TypeVar

import numpy as np

from extremal.calibration.certificates import Certificate
from extremal.copulas import (
    Clayton,
    Copula,
    Frank,
    Frechet,
    Gaussian,
    Gumbel,
    Mardia,
    Plackett,
    StudentT,
)
from extremal.couplings.base import (
    Coupling,
    checked_coupling,
)
from extremal.couplings.classes import LatentClasses
from extremal.couplings.copula import CopulaCoupling
from extremal.couplings.gaussian import GaussianCopula
from extremal.couplings.grouped import GroupedCopula
from extremal.couplings.imitation import Imitation
from extremal.couplings.independent import Blocks, Independent
from extremal.couplings.lattice import LatticeTable
from extremal.couplings.markov_tree import MarkovTree
from extremal.couplings.poisson_sum import PoissonSum
from extremal.couplings.pool.model import WeightedPool
from extremal.couplings.shocks import CommonShock
from extremal.couplings.structured.base import StructuredCoupling
from extremal.couplings.structured.block_gaussian import BlockGaussian
from extremal.couplings.structured.clustered import ClusteredCopula
from extremal.couplings.structured.factor_classes import FactorClasses
from extremal.ejd.closed_form import ExtremeMeasure
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from extremal.ejd.mixture import ExtremeMixture
from extremal.errors import InputError
from extremal.lifetimes import MarshallOlkin
from extremal.lifetimes.copula import SurvivalCopula
from extremal.lifetimes.exchangeable import MarshallOlkinBySizes
from extremal.marginals.arrays.laws import LawArray
from extremal.marginals.base import Marginal, MarginalTable, restore_marginal
from extremal.marginals.components import Components
from extremal.marginals.continuous import Continuous
from extremal.marginals.curve import QuantileCurve
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.marginals.mixed_poisson import MixedPoisson
from extremal.marginals.scipy_laws import Discrete
from extremal.marginals.zero_inflated import ZeroInflated
from extremal.series.model import CountSeries
from extremal.support import checks
from extremal.support.files import PathLike, read_bytes, replacing
from extremal_solvers.runtime.arrays import frozen

T = TypeVar("T")

FORMAT = "extremal-model"
#: Version 2 adds ranks and marginals that are no counts; 3 adds series and certificates; and 4 adds
#: a series' last periods, and the guards of an imitation.
VERSION = 4
MAX_MODEL_BYTES = 4e9
# An array is unpacked, parsed, and then copied and checked by its model.
_COPIES_IN_LOADING = 4

_DOCUMENT = "model.json"
_MARGINALS: dict[str, type[Marginal]] = {
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "finite": Finite,
    "mixed_poisson": MixedPoisson,
    "discrete": Discrete,
    "zero_inflated": ZeroInflated,
    "continuous": Continuous,
}
_COUPLINGS: dict[str, type[Coupling]] = {
    "extreme_measure": ExtremeMeasure,
    "extreme_mixture": ExtremeMixture,
    "implicit_mixture": ImplicitMixture,
    "gaussian_copula": GaussianCopula,
    "class_mixture": ClassMixture,
    "latent_classes": LatentClasses,
    "lattice_table": LatticeTable,
    "markov_tree": MarkovTree,
    "common_shock": CommonShock,
    "independent": Independent,
    "blocks": Blocks,
    "copula": CopulaCoupling,
    "poisson_sum": PoissonSum,
    "clustered_copula": ClusteredCopula,
    "block_gaussian": BlockGaussian,
    "factor_classes": FactorClasses,
    "grouped_copula": GroupedCopula,
    "imitation": Imitation,
    "weighted_pool": WeightedPool,
}
_COPULAS: dict[str, type[Copula]] = {
    "frechet": Frechet,
    "mardia": Mardia,
    "frank": Frank,
    "plackett": Plackett,
    "gaussian": Gaussian,
    "student_t": StudentT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "marshall_olkin": SurvivalCopula,
}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError),
    *(LookupError, TypeError, ValueError, AttributeError, OverflowError),
)


class _NewerFile(Exception):
    pass


def save(model: Coupling | CountSeries | Certificate, path: PathLike) -> None:
    """Write a model. The file appears whole or not at all, and holds no pickle.

    Parameters
    ----------
    model
        Any coupling, a `CountSeries`, or a `Certificate`.
    path
        By custom it ends in ".npz". A file that is there is replaced.

    Examples
    --------
    >>> import extremal as ex
    >>> ex.save(ex.Independent({"fraud": ex.Poisson(3)}), "model.npz")
    >>> ex.load("model.npz").names
    ('fraud',)
    """
    with replacing(path) as stream:
        write_model(model, stream)


def write_model(model: Coupling | CountSeries | Certificate, stream: BinaryIO) -> None:
    arrays: dict[str, Any] = {}
    if isinstance(model, CountSeries):
        encoded = {"series": _encode(model._state(), arrays)}
    elif isinstance(model, Certificate):
        fields = vars(model) | {"weights": np.asarray(model.weights), "bound": float(model.bound)}
        encoded = {"certificate": _encode(fields, arrays)}
    else:
        encoded = _encode(checked_coupling(model), arrays)
    document = {"format": FORMAT, "version": VERSION, "model": encoded}
    with zipfile.ZipFile(stream, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal models give equal files.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> Any:
    """Read a model. It gives the same samples for the same seed as the one that was saved.

    Parameters
    ----------
    path
        A file that `save` or the command line wrote, in this release or an earlier one.

    Returns
    -------
    Coupling, CountSeries or Certificate

    Examples
    --------
    >>> import extremal as ex
    >>> model = ex.calibrate([ex.Poisson(3), ex.Poisson(5)], 0.4).model
    >>> ex.save(model, "model.npz")
    >>> bool((ex.load("model.npz").sample(9, rng=1) == model.sample(9, rng=1)).all())
    True
    """
    data = read_bytes(path, MAX_MODEL_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MAX_MODEL_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_MODEL_BYTES / 1e9:g} GB")
            if len(data) + _COPIES_IN_LOADING * size > checks.memory_budget():
                raise MemoryError
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != FORMAT:
                raise ValueError(f"its format is {document['format']!r}")
            if checks.count(document["version"], "its version", 1) > VERSION:
                raise _NewerFile(f"format version {document['version']}")
            if "series" in document["model"]:
                return CountSeries._restore(_decode(document["model"]["series"], archive))
            if "certificate" in document["model"]:
                return _certificate(_decode(document["model"]["certificate"], archive))
            return _decode_coupling(document["model"], archive)
    except _NewerFile as error:
        raise InputError(
            f"{path} was saved by a newer extremal: it uses {error}, and this release reads "
            f"up to version {VERSION}. Upgrade extremal."
        ) from None
    except MemoryError:
        raise InputError(
            f"Loading {path} would need more than the {checks.memory_budget() / 1e9:,.2g} GB of "
            "memory that this process can spare. Allow it more."
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated, damaged or not a model file ({str(error).rstrip('.')}). "
            "Copy or save the model again."
        ) from None


def _kind(value: object, kinds: dict[str, Any]) -> str:
    for kind, cls in kinds.items():
        if type(value) is cls:
            return kind
    raise InputError(f"A {type(value).__name__} cannot be saved: it is not one of extremal's own.")


def _known(kind: str, kinds: dict[str, type[T]]) -> type[T]:
    if kind not in kinds:
        raise _NewerFile(f"the kind {kind!r}")
    return kinds[kind]


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    fields: dict[str, Any]
    if isinstance(value, StructuredCoupling):
        fields = {"laws": value._laws.state(), "state": value._state(), "kind": value.kind}
        return {"coupling": _kind(value, _COUPLINGS), **_encode(fields, arrays)}
    if isinstance(value, Coupling):
        fields = {
            "names": value.names,
            "marginals": value.marginals,
            "state": value._state(),
            "kind": value.kind,
        }
        return {"coupling": _kind(value, _COUPLINGS), **_encode(fields, arrays)}
    if isinstance(value, Marginal):
        fields = {"mean": value.mean, "variance": value.variance}
        if isinstance(value, Continuous):
            fields |= {"edges": value.curve.edges, "quantiles": value.curve.values}
        else:
            fields |= {
                key: getattr(value, key) for key in ("values", "probabilities", "truncation_error")
            }
        return {"law": _kind(value, _MARGINALS), "label": repr(value), **_encode(fields, arrays)}
    if isinstance(value, Copula):
        state = value._state()
        return {"family": _kind(value, _COPULAS), "state": _encode(state, arrays)}
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}  # JSON has no such numbers.
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.load(io.BytesIO(archive.read(value["array"])), allow_pickle=False)
    if "float" in value:
        return float(value["float"])
    if "family" in value:
        return _copula(_known(value["family"], _COPULAS), _decode(value["state"], archive))
    if "coupling" in value:
        return _decode_coupling(value, archive)
    return {key: _decode(item, archive) for key, item in value.items()}


def _decode_coupling(fields: dict[str, Any], archive: zipfile.ZipFile) -> Coupling:
    kind = _known(fields["coupling"], _COUPLINGS)
    if issubclass(kind, StructuredCoupling):
        laws = _decode(fields["laws"], archive)
        if "marginals" in laws:
            laws["marginals"] = list(map(_marginal, laws["marginals"]))
        return kind(LawArray.restore(laws, fields["kind"]), **_decode(fields["state"], archive))
    marginals = [_marginal(entry) for entry in _decode(fields["marginals"], archive)]
    components = Components(marginals, fields["names"], fields.get("kind", "pearson"))
    return kind._restore(components, _decode(fields["state"], archive))


def _certificate(fields: dict[str, Any]) -> Certificate:
    weights = frozen(checks.float_array(fields["weights"], "The weights"))
    evidence = None if fields["evidence"] is None else dict(fields["evidence"])
    return Certificate(weights, float(fields["bound"]), str(fields["reason"]), evidence)


def _copula(family: type[Copula], state: dict[str, Any]) -> Copula:
    if family is not SurvivalCopula:
        return family(**state)
    law = MarshallOlkinBySizes(**state) if "sizes" in state else MarshallOlkin(**state)
    return law.copula


def _marginal(fields: dict[str, Any]) -> Marginal:
    kind, label = _known(fields["law"], _MARGINALS), str(fields["label"])
    mean, variance = float(fields["mean"]), float(fields["variance"])
    if not variance >= 0 or (variance < math.inf and not math.isfinite(mean)):
        raise ValueError(f"{label} has the mean {mean} and the variance {variance}")
    if kind is Continuous:
        arrays = (checks.float_array(fields[key], f"The {key}") for key in ("edges", "quantiles"))
        return Continuous.restored(label, mean, variance, QuantileCurve(*arrays))
    checked = Finite(fields["values"], fields["probabilities"])
    error = float(checks.non_negative_array(fields["truncation_error"], "a truncation error"))
    table = MarginalTable(checked.values, checked.probabilities, error)
    return restore_marginal(kind, label, mean, variance, table)
