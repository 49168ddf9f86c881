import json

import numpy as np
import pytest
from PIL import Image

from bregflow_flows.cli import main


@pytest.fixture
def recover(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(["recover", *line.split()])
        return stop.value.code or 0, *capsys.readouterr()

    return call


def test_empty_cells_and_absent_rows_are_filled_and_the_rest_of_the_table_kept(recover, tmp_path):
    level = np.sin(np.arange(200) / 3)
    lines = [f"{day};{value:.4f};ok".replace(".", ",") for day, value in enumerate(level)]
    lines[50] = "50;;lost"
    (tmp_path / "in.csv").write_text("\n".join(["time;level;note", *lines[:120], *lines[121:]]) + "\n")
    status, out, err = recover("in.csv -o out.csv --window 32 --report report.json")
    written = (tmp_path / "out.csv").read_text().splitlines()
    assert status == 0
    assert written[:51] == ["time;level;note", *lines[:50]]
    assert written[51].endswith(";lost")
    for day in (50, 120):
        assert float(written[day + 1].split(";")[1].replace(",", ".")) == pytest.approx(level[day], abs=0.01)
    for fact in ("200 rows of 1 channel (level)", "column time, in steps of 1", "--time-column", "--column"):
        assert fact in err
    assert "level: 2 of 200 samples missing" in out
    (channel,) = json.loads((tmp_path / "report.json").read_text())["channels"]
    assert channel["estimated"]["baseline"] == "cubic spline"


def test_keep_reports_the_error_that_the_written_image_has(recover, tmp_path):
    rows, columns = np.indices((64, 64))
    stripes = np.stack(
        [128 + 100 * np.sin(0.9 * rows + shift * columns) for shift in (0.2, 0.5, 0.8)], axis=-1
    )
    Image.fromarray(stripes.astype(np.uint8)).save(tmp_path / "in.png")
    status, out, _ = recover("in.png -o out.png --keep 0.4 --window 16 --report report.json")
    errors = np.asarray(Image.open(tmp_path / "out.png"), float) - stripes.astype(np.uint8)
    assert (status, out.count("Measured")) == (0, 3)
    for index, channel in enumerate(json.loads((tmp_path / "report.json").read_text())["channels"]):
        rmse = np.sqrt(np.sum(errors[..., index] ** 2) / channel["missing"])
        # Rounding to whole numbers comes after the measurement, and adds a variance of 1/12.
        assert np.hypot(channel["measured"]["rmse"], 12**-0.5) == pytest.approx(rmse, rel=0.05)
        assert rmse < channel["measured"]["baseline_rmse"] / 2


def test_a_complete_file_is_copied_with_a_hint(recover, tmp_path):
    np.save(tmp_path / "in.npy", np.arange(50))
    status, _, err = recover("in.npy -o out.npy")
    assert (status, "Nothing is missing" in err) == (0, True)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.arange(50))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.npy", "-o OUT"),
        ("in.npy -o in.npy", "is the input"),
        ("in.npy -o out.npy --report in.npy", "is the input"),
        ("in.npy -o out.npy --report out.npy", "its own name"),
        ("in.npy -o mask.npy --mask mask.npy", "is the input"),
        ("in.npy -o out.npy --mask mask.npy", "mask must be true"),
        ("absent.wav -o out.wav", "cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_writes_nothing(recover, tmp_path, line, message):
    np.save(tmp_path / "in.npy", np.arange(50.0))
    np.save(tmp_path / "mask.npy", np.zeros(50))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = recover(line)
    assert (status, len(err.strip().splitlines())) == (2, 1)
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
