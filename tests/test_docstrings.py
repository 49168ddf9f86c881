"""Every public function and class that users call documents its parameters, and has an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import bregflow
from bregflow import operators, theory
from bregflow.dashboard.report import write_report

# Users are handed these, and do not make them.
RETURNED = (bregflow.Result, bregflow.Recovery, bregflow.Reconstruction, bregflow.Run)
EXPORTED = [getattr(module, name) for module in (bregflow, operators, theory) for name in module.__all__]
CALLED = [
    value
    for value in EXPORTED
    if callable(value)
    and value not in RETURNED
    and not (inspect.isclass(value) and issubclass(value, Exception))
] + [bregflow.Run.plot, bregflow.Run.to_xarray, write_report]


def documented(value):
    names = set(re.findall(r"^    (\w+): ", inspect.getdoc(value), re.MULTILINE))
    return names | documented(bregflow.solve) if "those of `solve`" in value.__doc__ else names


@pytest.mark.parametrize("value", CALLED, ids=lambda value: value.__qualname__)
def test_its_parameters_are_documented_and_its_example_runs(value, tmp_path, monkeypatch):
    assert set(inspect.signature(value).parameters) - {"self"} <= documented(value)
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "bregflow": bregflow, "operators": operators, "theory": theory}
    example = doctest.DocTestParser().get_doctest(value.__doc__, names, value.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
