import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bregflow_flows.cli import main


@pytest.fixture
def solve(capsys, tmp_path):
    """Run the command; give its status, the facts that it printed, its standard error, and x."""

    def run(*arguments):
        out = tmp_path / "x.npy"
        with pytest.raises(SystemExit) as exit_:
            main(["solve", "-o", str(out), *map(str, arguments)])
        printed, errors = capsys.readouterr()
        facts = {line[:11].strip(): line[11:] for line in printed.splitlines()}
        return exit_.value.code, facts, errors, np.load(out) if out.exists() else None

    return run


@pytest.fixture
def planted(tmp_path):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(30, 60)), np.zeros(60)
    x[[3, 17, 44]] = [1, 2, 0.5]
    noisy = A @ x + 0.01 * rng.normal(size=30)
    np.savez(tmp_path / "problem.npz", A=A, b=A @ x, noisy=noisy, many=np.outer(A @ x, np.arange(1, 41)))
    return tmp_path / "problem.npz", x


@pytest.mark.parametrize("name", ["spgl1_demo_50x128_v73.mat", "genspgl_dct_50x128.npz"])
def test_published_problems_give_their_known_solution_certified(solve, shared_data, name):
    path = shared_data / "problems" / name
    with h5py.File(path) if name.endswith(".mat") else np.load(path) as file:
        known = file["x0"][()].ravel()
    status, facts, _, x = solve(path)
    assert (status, facts["certified"]) == (0, "yes")
    assert_allclose(x, known, rtol=0, atol=1e-10)


def test_noisy_measurements_are_named_and_their_level_given(solve, planted):
    status, facts, _, x = solve(planted[0], "--variable", "noisy", "--noise-std", 0.01)
    assert (status, facts["noise std"]) == (0, "0.01")
    assert_allclose(x, planted[1], atol=0.02)


def test_the_sign_constraint_changes_the_answer(solve, tmp_path):
    (tmp_path / "p.csv").write_text("u;v;b\n-2,5;1;5\n")
    assert_allclose(solve(tmp_path / "p.csv")[3], [-2, 0], atol=1e-8)
    assert_allclose(solve(tmp_path / "p.csv", "--nonnegative")[3], [0, 5], atol=1e-8)


def test_each_right_hand_side_gets_a_column(solve, planted):
    status, facts, _, x = solve(planted[0], "--variable", "b=many", "--workers", 0)
    assert (status, facts["certified"]) == (0, "40 of 40")
    assert_allclose(x, np.outer(planted[1], np.arange(1, 41)), atol=1e-8)


def test_a_solve_that_does_not_converge_exits_with_1_and_keeps_its_x(solve, planted):
    status, facts, errors, x = solve(planted[0], "--method", "linearized", "--max-iterations", 3)
    assert (status, facts["status"], x.shape) == (1, "max_iterations", (60,))
    assert "not a solution" in errors


def test_an_inconsistent_system_points_to_the_noise_option(solve, tmp_path):
    (tmp_path / "p.csv").write_text("u,b\n1.5,1\n1.5,2\n")
    status, facts, errors, _ = solve(tmp_path / "p.csv")
    assert (status, facts["status"]) == (1, "inconsistent")
    assert "--noise-std" in errors


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--method", "lbgfs"], "did you mean 'lbfgs'"),
        (["--noise-std", "some"], "--noise-std"),
        (["--tol", "-1"], "tol"),
        (["absent.npy"], "cannot read absent.npy"),
        (["-o", "x.png"], "end its name in"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "give one"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(solve, planted, arguments, cause):
    status, _, errors, x = solve(planted[0], *arguments)
    assert (status, x, errors.count("\n")) == (2, None, 1)
    assert cause in errors


def test_the_problem_is_never_written_over(solve, planted):
    before = planted[0].read_bytes()
    assert solve(planted[0], "-o", planted[0])[0] == 2
    assert planted[0].read_bytes() == before


def test_a_small_solve_loads_no_library_that_it_does_not_need(planted, tmp_path):
    command = ["-X", "importtime", "-m", "bregflow_flows.cli", "solve", planted[0], "-o", tmp_path / "x.csv"]
    log = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"dask", "prefect", "pandas", "zarr", "h5py", "soundfile", "tifffile", "imagecodecs"}
