import json
import sys

import pytest

from tests.deploy import live
from tests.flows.test_launch import query

SCRIPT = """
import doctest
import numpy as np
from prefect import flow
from bregflow_flows import subflow

def least_squares(A, b):
    return np.linalg.lstsq(A, b)[0]

@flow
def study():
    problem = {"matrix": np.random.default_rng(0).standard_normal((16, 32)), "m": 16, "k": [1, 14]}
    spec = {"trials": 3, "problem": problem, "solver": [{}, {"method": least_squares}]}
    return subflow.run(spec, "run.zarr", workers=1).cells.groupby("solver")["successes"].sum().to_json()

print(study())
failed, attempted = doctest.testmod(subflow)
assert attempted and not failed
"""


@pytest.mark.slow
def test_a_sweep_is_a_subflow_with_its_artifacts_and_no_log_of_dask(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    variables = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": str(live.PATIENCE)}
    done = live.run(
        sys.executable, "study.py", cwd=tmp_path, PREFECT_HOME=str(tmp_path / "home"), **variables
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"auto": 3, "least_squares": 0}
    assert "Beginning subflow run" in done.stderr
    assert "distributed" not in done.stderr
    children = "select state_type from flow_run where parent_task_run_id is not null"
    assert query(tmp_path, children) == ["COMPLETED"] * 2
    artifacts = sorted(query(tmp_path, "select key from artifact"))
    assert artifacts == ["bregflow-figure"] * 2 + ["bregflow-summary"] * 2
