"""Certified compressed sensing with Bregman methods.

The names in `__all__` are the public interface. They load on first use, which keeps the import quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ConvergenceWarning": "errors",
    "InputError": "errors",
    "RunError": "errors",
    "solve": "solvers.api",
    "lasso": "solvers.api",
    "lasso_path": "solvers.api",
    "bpdn": "solvers.api",
    "Result": "solvers.core.result",
    "alpha_is_exact": "solvers.exact_regularization",
    "L1": "regularizers",
    "GroupL1": "regularizers",
    "AnalysisL1": "regularizers",
    "TotalVariation": "regularizers",
    "NuclearNorm": "regularizers",
    "Regularizer": "regularizers",
    "run": "execution.runs.runner",
    "open_run": "experiments.run",
    "recover": "execution.recovery.api",
    "Recovery": "signals.report",
    "reconstruct": "execution.reconstruction",
    "Reconstruction": "execution.reconstruction",
}
_SUBPACKAGES = ("operators", "theory")

__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"bregflow.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bregflow' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"bregflow.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
