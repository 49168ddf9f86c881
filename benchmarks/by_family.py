"""Each family of real problems: the fastest accurate peer's time over bregflow's. Below 1, bregflow loses.

python -m benchmarks.by_family [--size N]
"""

import argparse
import logging
import time
import warnings
from collections.abc import Callable
from functools import partial

import celer
import numpy as np
import spgl1
from sklearn.linear_model import lars_path
from threadpoolctl import threadpool_limits

import bregflow
from benchmarks import peers
from benchmarks.families import FAMILIES, SHAPES, draw, with_noise
from bregflow.arrays import Array

ACCURACY = 1e-6
Call = Callable[[], Array]
# bregflow's call, the peers' calls, and how far an x is from bregflow's certified one.
Race = tuple[Callable[[], bregflow.Result], dict[str, Call], Callable[[Array, Array], float]]


def basis_pursuit(A: Array, b: Array, noisy: Array, deviation: float) -> Race:
    calls = {"LARS": peers.lars, "HiGHS": peers.highs, "spgl1": partial(peers.spgl1, tol=1e-7)}
    by_columns = np.asfortranarray(A)
    calls["SPAMS"] = lambda _, b: peers.spams(by_columns, b)

    def excess(x: Array, best: Array) -> float:
        return max(abs(x).sum() / abs(best).sum() - 1, np.linalg.norm(A @ x - b) / np.linalg.norm(b))

    return partial(bregflow.solve, A, b), {name: lambda f=f: f(A, b)[0] for name, f in calls.items()}, excess


def lasso(A: Array, b: Array, noisy: Array, deviation: float) -> Race:
    penalty, by_columns = deviation * np.median(np.linalg.norm(A, axis=0)), np.asfortranarray(A)
    alpha = penalty / len(b)

    def value(x: Array) -> float:
        return penalty * abs(x).sum() + np.sum((A @ x - noisy) ** 2) / 2

    calls = {
        "SPAMS": lambda: peers.spams(by_columns, noisy, penalty)[0],
        "LARS": lambda: lars_path(A, noisy, alpha_min=alpha, method="lasso", return_path=False)[2],
        "celer": lambda: (
            celer.Lasso(alpha, 20, 2000, tol=1e-8, fit_intercept=False).fit(by_columns, noisy).coef_
        ),
        "Clarabel": lambda: peers.clarabel(A, noisy, penalty=penalty),
    }
    return partial(bregflow.lasso, A, noisy, penalty), calls, lambda x, best: value(x) / value(best) - 1


def bpdn(A: Array, b: Array, noisy: Array, deviation: float) -> Race:
    radius, by_columns = 1.2 * deviation * len(b) ** 0.5, np.asfortranarray(A)

    def excess(x: Array, best: Array) -> float:
        return max(
            abs(x).sum() / abs(best).sum() - 1, (np.linalg.norm(A @ x - noisy) - radius) / np.linalg.norm(b)
        )

    calls = {
        "SPAMS": lambda: peers.spams(by_columns, noisy, radius=radius)[0],
        "spgl1": lambda: spgl1.spg_bpdn(A, noisy, radius, opt_tol=1e-7, iter_lim=1000)[0],
        "Clarabel": lambda: peers.clarabel(A, noisy, radius=radius),
    }
    return partial(bregflow.bpdn, A, noisy, radius), calls, excess


def timed(call: Callable[[], object]) -> tuple[float, object]:
    """The best of three runs, or one if it is slow."""
    times = []
    while len(times) < 3 and sum(times) < 0.05:
        start, found = time.perf_counter(), call()
        times.append(time.perf_counter() - start)
    return min(times), found


def compare(ours: Callable[[], bregflow.Result], calls: dict[str, Call], excess: Callable[..., float]) -> str:
    result, accurate = ours(), {}
    if not result.certified:
        return str(result.status)
    for name, call in calls.items():
        try:
            seconds, x = timed(call)
        except (TypeError, ValueError):  # HiGHS found no solution, or LARS broke down.
            continue
        if excess(x, result.x) <= ACCURACY:
            accurate[name] = seconds
    if not accurate:
        return "no peer"
    best = min(accurate, key=accurate.__getitem__)
    return f"{accurate[best] / timed(ours)[0]:.1f} {best}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100, help="the shorter side of A")
    size = parser.parse_args().size
    warnings.simplefilter("ignore")
    logging.getLogger("spgl1").setLevel(logging.CRITICAL)
    print(f"{'':27}{'solve':16}{'lasso':16}bpdn")
    with threadpool_limits(1):
        for family in FAMILIES:
            for shape in SHAPES:
                A, _, b = draw(family, shape, size, seed=7)
                cells = (compare(*race(A, b, *with_noise(b, 40, 7))) for race in (basis_pursuit, lasso, bpdn))
                print(f"{family:19}{shape:8}" + "".join(f"{cell:16}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
