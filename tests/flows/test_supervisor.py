import os
import sys

import psutil
import pytest

from bregflow.errors import InputError, RunError
from bregflow_flows import supervisor


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))

    def of(code):
        (tmp_path / "program.py").write_text(f"import subprocess, sys, time\n{code}")
        return supervisor.Service("program", ["program"], r"ready (\d+)\s")

    return of


@pytest.mark.parametrize(
    ("code", "error", "words"),
    [
        ("1 / 0", RunError, "ZeroDivisionError"),
        ("print('error: bad ρ'); sys.exit(2)", InputError, r"\(bad ρ\)"),
    ],
)
def test_a_child_that_ends_before_it_is_ready_says_why(service, code, error, words):
    with supervisor.attached(service(code)) as child, pytest.raises(error, match=words):
        child.await_ready()


def test_an_attached_child_ends_when_its_parents_pipe_closes(service):
    code = "from bregflow_flows.supervisor import follow_parent as f; f(); print('ready 1'); time.sleep(600)"
    with supervisor.attached(service(code)) as child:
        child.proceed()
        assert child.await_ready() == "1"
        child.process.stdin.close()
        assert child.process.wait(60) == 0


def test_stopping_a_marked_child_ends_its_orphans_and_no_other_process(service, tmp_path):
    code = "print('ready', subprocess.Popen(['sleep', '600']).pid); time.sleep(600)"
    child = supervisor.Child(service(code), tmp_path / "log", os.environ, mark=str(tmp_path))
    with child.process as process:
        orphan = psutil.Process(int(child.await_ready()))
        assert not supervisor.stop(f"not {tmp_path}", process.pid)
        assert supervisor.find(str(tmp_path), orphan.pid) == orphan
        process.kill()
    assert supervisor.stop(str(tmp_path), process.pid)
    assert supervisor.find(str(tmp_path), orphan.pid) is None
