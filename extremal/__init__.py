"""Correlated counts with exact marginals and exact correlations, or a proof that none exist."""

from extremal.calibration.calibrate import calibrate
from extremal.calibration.certificates import Certificate
from extremal.calibration.fit import fit
from extremal.calibration.reach import Reach, reach
from extremal.calibration.result import CalibrationResult
from extremal.couplings.base import Coupling
from extremal.couplings.bounds import correlation_bounds
from extremal.couplings.extreme import ExtremeMeasure, extreme_measure
from extremal.couplings.gaussian import GaussianCopula
from extremal.couplings.independent import Independent
from extremal.couplings.mixture import ExtremeMixture
from extremal.couplings.shocks import CommonShock
from extremal.errors import CalibrationError, InputError, SolverError
from extremal.io.model_file import load, save
from extremal.marginals.base import Marginal
from extremal.marginals.laws import Finite, NegativeBinomial, Poisson
from extremal.marginals.mixed_poisson import MixedPoisson
from extremal.marginals.scipy_laws import Discrete
from extremal.marginals.zero_inflated import ZeroInflated
from extremal.processes.backward import BackwardProcess
from extremal.processes.common_shock import CommonShockProcess
from extremal.processes.paths import Paths
from extremal.progress import Progress
from extremal.transport import TransportMeasure, transport_measure
from extremal.verification import Comparison, Verification, verify
from extremal.version import __version__

__all__ = [
    "BackwardProcess",
    "CalibrationError",
    "CalibrationResult",
    "Certificate",
    "CommonShock",
    "CommonShockProcess",
    "Comparison",
    "Coupling",
    "Discrete",
    "ExtremeMeasure",
    "ExtremeMixture",
    "Finite",
    "GaussianCopula",
    "Independent",
    "InputError",
    "Marginal",
    "MixedPoisson",
    "NegativeBinomial",
    "Paths",
    "Poisson",
    "Progress",
    "Reach",
    "SolverError",
    "TransportMeasure",
    "Verification",
    "ZeroInflated",
    "__version__",
    "calibrate",
    "correlation_bounds",
    "extreme_measure",
    "fit",
    "load",
    "reach",
    "save",
    "transport_measure",
    "verify",
]
