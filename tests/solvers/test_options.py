"""Options are checked without any data."""

import pydantic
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
    ],
)
def test_a_bad_value_or_combination_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        SolverOptions(**options)


def test_pydantic_builds_and_checks_the_options():
    adapter = pydantic.TypeAdapter(SolverOptions)
    assert adapter.validate_python({"method": "bregman", "mu": [2, 1]}).mu == (2.0, 1.0)
    with pytest.raises(pydantic.ValidationError, match="does not take step"):
        adapter.validate_python({"step": 1})
