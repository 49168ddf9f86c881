import re

import numpy as np
import pytest

from bregflow import theory
from bregflow_flows.cli import main


def plan(capsys, arguments):
    with pytest.raises(SystemExit) as exit_:
        main(["plan", *arguments.split()])
    return exit_.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--n 512 --k 30", f"m = {theory.measurements_needed(512, 30)} measurements recover 99%"),
        ("--n 512 --k 30 --m 60", "recovery cannot be expected"),
        ("--n 512 --k 30 --m 125", "recovery cannot be relied on"),
        ("--n 512 --k 30 --m 200", "recovery can be expected"),
        ("--n 512 --k 30 --m 125 --domain nonnegative --probability 0.9", "recovery can be expected"),
        (f"--n 512 --m {theory.measurements_needed(512, 30)}", "up to k = 30 "),
        ("--n 512 --m 1", "up to k = 0 "),
        ("--n 512 --k 30 --probability 0.9999999", "recover 99.99999% of"),
        ("--n 512 --k 30 --probability 0.9999", "are an extrapolation"),
    ],
)
def test_it_says_what_is_needed_and_what_to_expect(capsys, arguments, words):
    code, text = plan(capsys, arguments)
    assert code == 0
    assert words in text


@pytest.mark.parametrize(
    "arguments",
    [
        "--n 512",
        "--k 30",
        "--n 5 --k 30",
        "--n 9 --k 2 --m 0",
        "--n 9 --k 2 --probability 99",
        "--n 9 --m 2 --domain x",
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, arguments):
    code, text = plan(capsys, arguments)
    assert (code, text.count("\n")) == (2, 1)


def test_a_matrix_has_its_own_figure_beside_the_gaussian_one_and_its_faults_named(capsys, tmp_path):
    A = np.random.default_rng(0).standard_normal((50, 60))
    np.save(tmp_path / "good.npy", A)
    code, text = plan(capsys, f"--matrix {tmp_path}/good.npy --k 3 --m 50 --probability 0.5 --trials 20")
    found = re.search(r"m = (\d+) of the 50 rows recover 50% .*interval (\d+) to (\d+)", text)
    needed, lower, upper = map(int, found.groups())
    gaussian = theory.measurements_needed(60, 3, 0.5)
    assert (code, "Warning" in text) == (0, False)
    assert lower <= min(needed, gaussian) <= max(needed, gaussian) <= upper < 20
    assert f"A Gaussian matrix needs m = {gaussian}." in text
    assert "With m = 50, it recovers 100.0%" in text

    A[:, 30:], A[:, 1] = A[:, :30], A[:, 2] + 0.01 * A[:, 1]
    np.savetxt(tmp_path / "bad.csv", A, delimiter=",")
    code, text = plan(capsys, f"--matrix {tmp_path}/bad.csv --k 3 --trials 5")
    assert "repeated columns, up to a factor: 29" in text
    assert "nearly parallel columns: 1, such as 2 and 3" in text
    assert (code, "All 50 rows are not enough" in text) == (0, True)
    for wrong in ("", "--k 61", "--k 3 --n 50", "--k 3 --m 51"):
        code, text = plan(capsys, f"--matrix {tmp_path}/good.npy {wrong}")
        assert (code, text.count("\n")) == (2, 1)


def test_rows_that_recovered_every_signal_are_not_called_too_few(capsys, tmp_path):
    np.save(tmp_path / "A.npy", np.eye(12))
    _, text = plan(capsys, f"--matrix {tmp_path}/A.npy --k 2 --trials 20")
    assert "m = 12 of the 12 rows recover 99%" in text
