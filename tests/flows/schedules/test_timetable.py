from pathlib import Path

import pytest

from bregflow.errors import InputError
from bregflow_flows.cli import main
from bregflow_flows.schedules.timetable import read_timetable


def read(text, workers=None, scheduler=None):
    Path("schedules.toml").write_text(text)
    return read_timetable(Path("schedules.toml"), workers, scheduler)


def test_with_no_file_each_flow_is_listed_and_nothing_is_written(capsys, tmp_path):
    with pytest.raises(SystemExit) as stop:
        main(["serve", "--check"])
    assert stop.value.code == 0
    names = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert names == [f"bregflow-{name}/{name}" for name in ("nightly", "regression", "watch")]
    assert not list(tmp_path.iterdir())


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/phase.toml").write_text("problem = {n = 32, delta = 0.5, rho = 0.1}")
    (tmp_path / "site/times.toml").write_text('nightly.spec = "phase.toml"')
    with pytest.raises(SystemExit) as stop:
        main(["serve", "site/times.toml", "--check"])
    assert stop.value.code == 0


def test_an_entry_overrides_the_zone_and_the_cluster():
    text = """
        timezone = "Asia/Tokyo"
        nightly = [{}, {name = "b", store = "b.zarr", timezone = "UTC", workers = 3}]
    """
    first, second = read(text, scheduler="tcp://127.0.0.1:8786")
    assert (first.schedule.timezone, first.parameters["scheduler"]) == ("Asia/Tokyo", "tcp://127.0.0.1:8786")
    assert (second.schedule.timezone, second.parameters["scheduler"]) == ("UTC", None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[nightly", "not valid TOML"),
        pytest.param("a = " + "[" * 5000, "cannot be read", id="deep"),
        ("[nighty]", "did you mean 'nightly'"),
        ("nightly = 3", "should be a table"),
        ("nightly = []", "has no schedule"),
        ("nightly.trails = 3", "did you mean 'trials'"),
        ("nightly.trials = 0", r"nightly\[1\]: trials: should be greater"),
        ("nightly.cron = 'at two'", "minute, hour"),
        ("nightly.cron = '0 25 * * *'", "minute, hour"),
        ("timezone = 'Mars/Base'", "Mars/Base"),
        ("nightly.name = 'a/b'", "without /"),
        ("nightly.spec = 'absent.toml'", "absent.toml"),
        ("nightly.spec = {kind = 'signal', input = 'x'}", "has no trials"),
        ("nightly.spec = {search = 'adaptive', problem = {n = 32, delta = 0.5}}", "its own numbers"),
        ("nightly.scheduler = 'cluster.toml'", "cluster.toml"),
        ("nightly.store = 'schedules.toml'", "is a file"),
        ("nightly = {workers = 1, scheduler = 'x'}", "give one"),
        ("nightly = [{}, {store = 'b'}]", "two schedules have the name"),
        ("nightly = [{}, {name = 'b'}]", "two schedules have the store"),
        ("regression.cost = 'money'", "products"),
        ("regression.baseline = 'absent.zarr'", "not a bregflow store"),
        ("regression.spec = {judge = 'proof', problem = {n = 32, delta = 0.5, rho = 0.1}}", "judge"),
        ("watch.options.reading = {}", "did you mean 'read'"),
    ],
)
def test_a_slip_is_named_before_anything_is_served(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_url_with_a_password_is_refused_without_repeating_it():
    with pytest.raises(InputError, match="environment") as refusal:
        read("nightly.store = 'memory://me:hunter2@bucket/run.zarr'")
    assert "hunter2" not in str(refusal.value)
