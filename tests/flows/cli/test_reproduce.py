import tomllib
from pathlib import Path

import pytest

import bregflow
from bregflow.experiments import papers
from bregflow_flows.cli import main


@pytest.fixture
def reproduce(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main(["reproduce", *arguments])
        return exit_.value.code, *capsys.readouterr()

    return call


def test_a_paper_is_run_with_no_store_named_and_a_second_run_computes_nothing(reproduce):
    arguments = ("--quick", "--untracked", "--workers", "1")
    code, out, _ = reproduce("Cai", *arguments)
    assert code == 0
    assert all(text in out for text in ("Table 4.1: iterations", "51.4", "44.4", "agrees", "6 of 6"))
    for name in ("cai-4.1", "cai-4.2"):
        assert len(bregflow.open_run(f"runs/papers/{name}-quick.zarr").trials) == 18
        assert Path(f"runs/papers/{name}-quick.png").read_bytes().startswith(b"\x89PNG")
    assert "(0 trials computed, 18 already there)" in reproduce("cai-4.2", *arguments)[1]


def test_with_no_name_every_experiment_is_meant(reproduce):
    code, out, _ = reproduce("--list")
    assert (code, [line.split()[0] for line in out.splitlines()]) == (0, list(papers.NAMES))


def test_a_printed_spec_is_the_one_that_is_run(reproduce):
    assert tomllib.loads(reproduce("yin-4.1", "--spec")[1]) == papers.spec("yin-4.1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["cai4.1"], "did you mean 'cai-4.1'"), (["cai", "--spec"], "name one of cai-4.1, cai-4.2")],
)
def test_a_wrong_name_is_refused_with_the_way_out(reproduce, arguments, message):
    code, _, err = reproduce(*arguments)
    assert code == 2
    assert message in err


def test_an_unusable_store_is_refused_before_any_work(reproduce):
    taken = Path("out/cai-4.2.zarr")
    taken.mkdir(parents=True)
    (taken / "notes.txt").write_text("mine")
    assert reproduce("cai", "--store", "out", "--untracked")[0] == 2
    assert list(Path("out").iterdir()) == [taken]
