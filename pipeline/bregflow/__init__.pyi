from . import operators as operators
from . import theory as theory
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .errors import RunError as RunError
from .execution.reconstruction import Reconstruction as Reconstruction
from .execution.reconstruction import reconstruct as reconstruct
from .execution.recovery.api import recover as recover
from .execution.runs.runner import run as run
from .experiments.run import Run as Run
from .experiments.run import open_run as open_run
from .regularizers import L1 as L1
from .regularizers import AnalysisL1 as AnalysisL1
from .regularizers import GroupL1 as GroupL1
from .regularizers import NuclearNorm as NuclearNorm
from .regularizers import Regularizer as Regularizer
from .regularizers import TotalVariation as TotalVariation
from .signals.report import Recovery as Recovery
from .solvers.api import bpdn as bpdn
from .solvers.api import lasso as lasso
from .solvers.api import lasso_path as lasso_path
from .solvers.api import solve as solve
from .solvers.core.result import Result as Result
from .solvers.exact_regularization import alpha_is_exact as alpha_is_exact

__version__: str
