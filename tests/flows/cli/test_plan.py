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
        "--n 5 --k 30",
        "--n 9 --k 2 --m 0",
        "--n 9 --k 2 --probability 99",
        "--n 9 --m 2 --domain x",
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, arguments):
    code, text = plan(capsys, arguments)
    assert (code, text.count("\n")) == (2, 1)
