from types import SimpleNamespace

import numpy as np

from bregflow.experiments.search.segments import missing, nominal_seconds, pack


def cell(k, n=400):
    return {"matrix": "gaussian", "domain": "signed", "n": n, "m": n // 2, "k": k}


def ledger(blocks):
    return SimpleNamespace(planned={block.id: SimpleNamespace(block=block) for block in blocks})


def test_any_series_of_extensions_plans_each_trial_exactly_once():
    generator = np.random.default_rng(0)
    blocks, wanted = [], set()
    for _ in range(25):
        sizes, trials = generator.choice([5, 50, 150], 2).tolist(), int(generator.integers(1, 200))
        solvers = generator.choice(["a", "b", "c"], 2, replace=False).tolist()
        blocks += pack(missing([(cell(k), trials) for k in sizes], solvers, ledger(blocks)))
        wanted |= {(k, label, trial) for k in sizes for label in solvers for trial in range(trials)}
        planned = [
            (part["cell"]["k"], label, trial)
            for block in blocks
            for part in block.task["segments"]
            for label in part["solvers"]
            for trial in range(part["start"], part["stop"])
        ]
        assert sorted(planned) == sorted(wanted)
        assert sum(block.rows for block in blocks) == len(wanted)


def test_a_million_small_trials_take_blocks_of_the_documented_length():
    for n in (64, 400, 800):
        cells = [cell(k, n=n) for k in range(1, 21)]
        seconds = 50_000 * sum(map(nominal_seconds, cells))
        blocks = pack(missing([(each, 50_000) for each in cells], ["a"], ledger([])))
        expected = min(10 * seconds**0.5, 1000)
        assert 0.95 * expected < len(blocks) < 1.05 * expected


def test_a_huge_trial_has_a_block_to_itself():
    assert [block.rows for block in pack(missing([(cell(9000, 40_000), 3)], ["a"], ledger([])))] == [1, 1, 1]
