import shutil

import numpy as np
import pytest
import xarray
import zarr

import bregflow
from bregflow import InputError
from bregflow.execution.runs.runner import Job
from bregflow.experiments.kinds.signal import view

TONES = np.sin(0.9 * np.arange(8192)) + 0.5 * np.sin(2.1 * np.arange(8192))
KNOWN = np.random.default_rng(0).random(8192) < 0.6
SOLVER = {"window": 128}


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/a.npy", np.where(KNOWN, TONES, np.nan))
    return {"kind": "signal", "input": tmp_path / "in", "output": tmp_path / "out", "solver": SOLVER}


def computed(spec, store):
    with Job(spec, store, workers=0) as job:
        job.run()
    return job.computed


def test_a_run_stores_input_mask_output_and_chunk_quality_and_agrees_with_recover(spec, tmp_path):
    run = bregflow.run(spec, tmp_path / "store", workers=0)
    direct = bregflow.recover(tmp_path / "in/a.npy", **SOLVER)
    (cell,) = run.cells.itertuples()
    stored = view(run.ledger, cell.file, cell.recovery)
    np.testing.assert_array_equal(np.load(tmp_path / "out/a.npy"), direct.x)
    np.testing.assert_array_equal(
        zarr.open_array(tmp_path / f"store/recoveries/{cell.recovery}/output")[:, 0], direct.x
    )
    np.testing.assert_array_equal(stored.mask.read(0, 8192)[:, 0], KNOWN)
    np.testing.assert_array_equal(stored.input.read(0, 8192)[KNOWN, 0], TONES[KNOWN])
    assert cell.estimated_snr_db == direct.channels[0].estimated.snr_db
    assert run.trials[["start", "stop"]].to_numpy().tolist() == [[0, 4096], [4096, 8192]]
    assert (run.trials["estimated_snr_db"] > run.trials["baseline_estimated_snr_db"] + 20).all()


def test_running_again_recovers_only_the_new_files_and_refuses_a_changed_one(spec, tmp_path):
    assert computed(spec, tmp_path / "store") == 2
    assert computed(spec, tmp_path / "store") == 0
    np.save(tmp_path / "in/b.npy", [1, np.nan, 3])
    (tmp_path / "in/notes.md").write_text("not a recording")
    assert computed(spec, tmp_path / "store") == 1
    assert np.load(tmp_path / "out/b.npy").tolist() == [1, 2, 3]
    assert bregflow.open_run(tmp_path / "store").table("gaps")[["file", "start"]].to_numpy().tolist() == [
        ["b.npy", 1]
    ]
    np.save(tmp_path / "in/b.npy", [1, np.nan, 5])
    with pytest.raises(InputError, match=r"b\.npy or its mask has changed"):
        computed(spec, tmp_path / "store")


def test_a_run_that_lost_its_blocks_plan_and_copy_resumes_to_the_same_bits(spec, tmp_path):
    store = tmp_path / "store"
    computed(spec, store)
    first = np.load(tmp_path / "out/a.npy")
    for lost in (
        "recoveries",
        f"blocks/{list(bregflow.open_run(store).ledger.planned)[-1]}",
        *store.glob("inputs/*/signal/c"),
    ):
        shutil.rmtree(store / lost)
    assert bregflow.open_run(store).cells.empty
    assert computed(spec, store) == 2
    np.testing.assert_array_equal(np.load(tmp_path / "out/a.npy"), first)


def test_masks_in_a_folder_are_matched_by_name(spec, tmp_path):
    np.save(tmp_path / "in/a.npy", [1, 9, 3])
    (tmp_path / "masks").mkdir()
    (tmp_path / "masks/a.csv").write_text("1\n0\n1\n")
    computed(spec | {"mask": tmp_path / "masks"}, tmp_path / "store")
    assert np.load(tmp_path / "out/a.npy").tolist() == [1, 2, 3]


def test_quality_rises_with_the_ratio_and_falls_with_noise(tmp_path):
    np.save(tmp_path / "tones.npy", TONES)
    problem = {"measurement": "projections", "delta": [0.15, 0.6], "snr_db": [10, 30]}
    spec = {
        "kind": "signal",
        "input": tmp_path / "tones.npy",
        "problem": problem,
        "solver": {"window": 512, "weights": "local"},
    }
    run = bregflow.run(spec, tmp_path / "store", workers=0)
    curves = xarray.open_zarr(tmp_path / "store", group="summary")["recovered_snr_db"].squeeze().load()
    assert (curves.diff("delta") > 2).all()
    assert (curves.diff("snr_db") > 10).all()
    cell = run.cells.iloc[-1]
    error = view(run.ledger, cell.file, cell.recovery).output.read(0, 8192)[:, 0] - TONES
    assert cell.prd_percent == pytest.approx(
        100 * np.linalg.norm(error) / np.linalg.norm(TONES - TONES.mean())
    )
    assert cell.psnr_db == pytest.approx(10 * np.log10(np.ptp(TONES) ** 2 / np.mean(error**2)))


def test_an_image_measured_as_in_mri_beats_zero_filling(tmp_path):
    rows, columns = np.indices((96, 100))
    np.save(tmp_path / "disc.npy", 1.0 * (np.hypot(rows - 40, columns - 50) < 30))
    spec = {
        "kind": "signal",
        "input": tmp_path / "disc.npy",
        "solver": {"dictionary": "tv", "weights": "local"},
    }
    problem = {"measurement": "fourier", "delta": 0.3, "block": 100}
    (cell,) = bregflow.run(spec | {"problem": problem}, tmp_path / "store", workers=0).cells.itertuples()
    assert cell.missing == 0.7 * 9600
    assert cell.psnr_db > cell.baseline_psnr_db + 10


def test_a_named_method_sees_the_same_samples_and_gets_its_own_output(spec, tmp_path):
    np.save(tmp_path / "in/a.npy", TONES[:2000])
    solvers = [SOLVER, SOLVER | {"method": "lbfgs", "max_iterations": 60}]
    run = bregflow.run(spec | {"solver": solvers, "problem": {"delta": 0.5}}, tmp_path / "store", workers=0)
    assert [method.split(" (")[0] for method in run.table("channels")["method"]] == ["split Bregman", "lbfgs"]
    assert run.cells["baseline_snr_db"].nunique() == 1
    assert (run.cells["recovered_snr_db"] > run.cells["baseline_snr_db"] + 10).all()
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["lbfgs-samples-0.5", "samples-0.5"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda folder: {"output": folder / "in"}, "is the input"),
        (lambda folder: {"input": folder}, "has no recording"),
        (lambda folder: {"mask": folder}, "needs exactly one"),
        (lambda folder: {"output": folder / "one.npy", "problem": {"delta": [0.1, 0.2]}}, "name a folder"),
        (lambda _: {"problem": {"delta": 0.5, "measurement": "fourier"}}, "needs them all"),
        (lambda _: {"problem": {"delta": 0.5, "measurement": "furier"}}, "did you mean 'fourier'"),
        (lambda _: {"solver": {"tol": 1e-3}}, "nothing to tune"),
        (lambda _: {"solver": {"method": "lbfgs", "weights": "local"}}, "has no weights"),
        (lambda _: {"solver": {"window": 30}}, "multiple of 4"),
        (lambda _: {"read": {"colum": "a"}}, "did you mean 'column'"),
    ],
)
def test_a_spec_that_cannot_work_is_refused_with_its_cause(spec, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        bregflow.run(spec | change(tmp_path), tmp_path / "store", workers=0)
