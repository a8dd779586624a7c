# The public names. `extremal` reads this file, and loads a name's module when it is first used.

from . import copulas, lifetimes, passage, plots, risk, studies
from .calibration.calibrate import calibrate
from .calibration.certificates import Certificate
from .calibration.reach import Reach, reach
from .calibration.result import CalibrationResult
from .calibration.targets import Clusters, Factors, Groups
from .couplings.base import Coupling
from .couplings.copula import CopulaCoupling
from .couplings.gaussian import GaussianCopula
from .couplings.independent import Independent
from .couplings.poisson_sum import PoissonSum
from .couplings.shocks import CommonShock
from .data.diagnosis import diagnose
from .data.fit import fit
from .data.fit_series import fit_series
from .data.imitation import imitate
from .ejd.closed_form import ExtremeMeasure, extreme_measure
from .ejd.comparison import Comparison, Verification
from .ejd.mixture import ExtremeMixture
from .ejd.pair_bounds import correlation_bounds
from .ejd.transport_lp import TransportMeasure, transport_measure
from .ejd.verification import verify
from .errors import CalibrationError, InputError, SolverError
from .marginals.base import Marginal
from .marginals.discretise import discretise
from .marginals.laws import Finite, NegativeBinomial, Poisson
from .marginals.mixed_poisson import MixedPoisson
from .marginals.scipy_laws import Discrete
from .marginals.zero_inflated import ZeroInflated
from .processes.backward import BackwardProcess, SharedCountProcess
from .processes.base import Process
from .processes.common_shock import CommonShockProcess
from .processes.forward import ForwardProcess
from .processes.operations import BurnIn, Splitting, Superposition, Thinning
from .processes.paths import Paths
from .processes.random_intensity import RandomIntensityProcess
from .processes.wiener import PoissonWienerProcess, WienerPaths, wiener_bounds
from .programmes.programme import Programme
from .programmes.solution import Solution
from .series.calibrate import calibrate_series
from .series.model import CountSeries
from .storage.model_file import load, save
from .support.progress import Progress
from .tables.count_table import CountTable
from .tables.counts import read_counts
from .version import __version__

__all__ = [
    "BackwardProcess",
    "BurnIn",
    "CalibrationError",
    "CalibrationResult",
    "Certificate",
    "Clusters",
    "CommonShock",
    "CommonShockProcess",
    "Comparison",
    "CopulaCoupling",
    "CountSeries",
    "CountTable",
    "Coupling",
    "Discrete",
    "ExtremeMeasure",
    "ExtremeMixture",
    "Factors",
    "Finite",
    "ForwardProcess",
    "GaussianCopula",
    "Groups",
    "Independent",
    "InputError",
    "Marginal",
    "MixedPoisson",
    "NegativeBinomial",
    "Paths",
    "Poisson",
    "PoissonSum",
    "PoissonWienerProcess",
    "Process",
    "Programme",
    "Progress",
    "RandomIntensityProcess",
    "Reach",
    "SharedCountProcess",
    "Solution",
    "SolverError",
    "Splitting",
    "Superposition",
    "Thinning",
    "TransportMeasure",
    "Verification",
    "WienerPaths",
    "ZeroInflated",
    "__version__",
    "calibrate",
    "calibrate_series",
    "copulas",
    "correlation_bounds",
    "diagnose",
    "discretise",
    "extreme_measure",
    "fit",
    "fit_series",
    "imitate",
    "lifetimes",
    "load",
    "passage",
    "plots",
    "reach",
    "read_counts",
    "risk",
    "save",
    "studies",
    "transport_measure",
    "verify",
    "wiener_bounds",
]
