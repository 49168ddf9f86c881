"""Options are checked without any data."""

import numpy as np
import pytest

from bregflow import InputError
from bregflow.solvers.options import SolverOptions


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lbgfs"}, "did you mean 'lbfgs'"),
        ({"tol": 0}, "tol is 0"),
        ({"tol": 2}, "below 1"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"noise_std": -1}, "noise_std"),
        ({"noise_std": "guess"}, '"auto"'),
        ({"mu": 1}, "'auto' does not take mu; methods that do: bregman, linearized"),
        ({"method": "bregman", "alpha": 1}, "does not take alpha"),
        ({"method": "bregman", "mu": (1, -1)}, "mu is -1"),
        ({"method": "bregman", "mu": ()}, "mu is"),
        ({"method": "linearized", "mu": (2, 1)}, "varying mu; methods that do: bregman$"),
        ({"method": "lbfgs", "inner_steps": 2}, "methods that do: linearized$"),
        ({"method": "kicking", "smoothing": 1e-3}, "does not take smoothing"),
        ({"method": "linearized", "mu": 1, "step": 1, "alpha": 1}, "at most two"),
        ({"method": "lbfgs", "step": 1}, "step without mu; methods that do: linearized, kicking$"),
        ({"alpha": 1, "noise_std": 1}, "name a method"),
        ({"step": 1}, "does not take step"),
        ({"sparsity": 3}, "'auto' does not take sparsity; methods that do: omp"),
        ({"method": "omp", "sparsity": 0}, "whole number"),
        ({"method": "htp"}, "'htp' needs sparsity"),
        ({"method": "niht", "sparsity": 2.5}, "whole number"),
        ({"method": "amp", "threshold": -1}, "threshold is -1"),
        ({"method": "vamp", "prior": "flat"}, "use one of centred, mixture, signs"),
        ({"method": "reweighted", "reweightings": 0}, "whole number"),
        ({"method": "lasso", "penalty": 0}, "penalty is 0"),
        ({"method": "bpdn", "radius": -1}, "radius is -1"),
        ({"penalty": 1}, "methods that do: lasso$"),
        ({"method": "bb", "refine": "no"}, "true or false"),
        ({"tolerance": 1e-3}, "option 'tolerance' is unknown"),
        ({"alfa": 1}, "did you mean 'alpha'"),
    ],
)
def test_a_bad_value_or_combination_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        SolverOptions(**options)


def test_a_list_from_a_spec_is_a_varying_mu():
    assert SolverOptions(method="bregman", mu=[2, 1]).method.mu == (2, 1)


def test_numpy_scalars_become_pythons():
    options = SolverOptions("cosamp", np.float32(0.5), np.uint8(200), np.array(0.1), sparsity=np.int8(70))
    values = options.tol, options.max_iterations, options.noise_std, options.method.sparsity
    assert list(map(type, values)) == [float, int, float, int]
