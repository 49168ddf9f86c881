from pathlib import Path

import pytest

from bregflow_flows.cli import main

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


def exit_status(*arguments):
    with pytest.raises(SystemExit) as exit_:
        main(["examples", *map(str, arguments)])
    return exit_.value.code


def test_the_examples_are_copied_and_an_edited_one_is_kept(tmp_path):
    (tmp_path / "noise.toml").write_text("mine")
    assert exit_status(tmp_path) == 0
    assert (tmp_path / "phase.toml").read_bytes() == (EXAMPLES / "phase.toml").read_bytes()
    assert (tmp_path / "spgl1_solver.py").exists()
    assert (tmp_path / "noise.toml").read_text() == "mine"


def test_a_file_is_refused_as_the_folder(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert exit_status(tmp_path / "taken") == 2
    assert "is a file" in capsys.readouterr().err
