"""Deciding a phase diagram by certificate, against solving each cell with the faster of LARS and spgl1.

One thread, one trial for each cell of the same grid, with the generation of instances included on every side.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg  # noqa: F401  (loaded first, so that the thread limit covers its BLAS too)
from threadpoolctl import threadpool_limits

from benchmarks.instances import error
from benchmarks.peers import Solver, lars, spgl1
from bregflow.instances.instance import draw, draw_matrix, draw_signal
from bregflow.instances.recipe import Recipe
from bregflow.solvers.proof import Prover, Verdict, critical_sparsity
from bregflow.theory import critical_rho

DELTAS = (0.1, 0.3, 0.5, 0.7, 0.9)
SUCCESS_ERROR = 1e-4


def recipe(n: int, m: int, k: int, trial: int, nested: bool = False) -> Recipe:
    return Recipe(0, "gaussian", "gaussian", "signed", n, m, k, trial, nested)


def by_solver(solver: Solver, n: int, m: int, sparsities: list[int], trial: int) -> list[bool]:
    instances = (draw(recipe(n, m, k, trial)) for k in sparsities)
    return [error(solver(each.A, each.b)[0], each.x0) < SUCCESS_ERROR for each in instances]


def by_proof(n: int, m: int, sparsities: list[int], trial: int) -> list[bool]:
    verdicts = []
    for each in (draw(recipe(n, m, k, trial)) for k in sparsities):
        support = np.flatnonzero(each.x0)
        verdicts.append(Prover(each.A).decide(support, each.x0[support]).verdict)
    assert Verdict.UNDECIDED not in verdicts
    return [verdict is Verdict.SUCCESS for verdict in verdicts]


def by_nesting(n: int, m: int, sparsities: list[int], trial: int) -> list[bool]:
    nested = recipe(n, m, m, trial, nested=True)
    prover, guess = Prover(draw_matrix(nested)[0]), round(m * critical_rho(m / n))
    found = critical_sparsity(prover, *draw_signal(nested), guess)
    assert found.failed == found.recovered + 1
    return [k <= found.recovered for k in sparsities]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=800)
    parser.add_argument("--rhos", type=int, default=20, help="cells for each of the five values of δ")
    parser.add_argument("--trials", type=int, default=10, help="for the certificates; the peers run one")
    arguments = parser.parse_args()
    ways: dict[str, tuple[Callable[..., list[bool]], int]] = {
        "LARS": (partial(by_solver, lars), 1),
        "spgl1": (partial(by_solver, spgl1), 1),
        "proof": (by_proof, arguments.trials),
        "nested": (by_nesting, arguments.trials),
    }
    seconds = dict.fromkeys(ways, 0.0)
    verdicts: dict[str, list[bool]] = {name: [] for name in ways}
    with threadpool_limits(1):
        for way, _ in ways.values():
            way(200, 120, [10, 53, 100], 0)
        for m in (round(delta * arguments.n) for delta in DELTAS):
            sparsities = [max(round(rho * m), 1) for rho in np.linspace(0.05, 0.95, arguments.rhos)]
            for name, (way, trials) in ways.items():
                start = time.perf_counter()
                found = [way(arguments.n, m, sparsities, trial) for trial in range(trials)]
                verdicts[name] += found[0]
                seconds[name] += (time.perf_counter() - start) / trials
    best = min(seconds["LARS"], seconds["spgl1"])
    print(f"n = {arguments.n}, {len(DELTAS)} × {arguments.rhos} cells; seconds for one trial of each")
    for name, spent in seconds.items():
        differences = np.count_nonzero(np.not_equal(verdicts[name], verdicts["proof"]))
        note = "" if name in ("proof", "nested") else f"  {differences} verdicts differ from the proof's"
        print(f"  {name:7}{spent:8.3f} s {best / spent:7.1f}×{note}")


if __name__ == "__main__":
    main()
