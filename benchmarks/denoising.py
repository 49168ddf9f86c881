"""Noisy data: `lasso` against celer and LARS, `bpdn` against spgl1, and `noise_std` against the oracle.

python -m benchmarks.denoising [--seeds N]
"""

import argparse
import time
import warnings

import celer
import numpy as np
import spgl1
from sklearn.linear_model import lars_path
from threadpoolctl import threadpool_limits

import bregflow
from bregflow.operators import PartialDCT

SNR_DB = 25
DENSE = (("gaussian", 1000, 300, 30), ("gaussian", 4000, 1200, 120))
MATRIX_FREE = (("dct", 16384, 5000, 500),)
# The accuracy asked of every solver.
TOL = 1e-8


def instance(matrix, n, m, k, seed):
    random = np.random.default_rng(seed)
    if matrix == "dct":
        A = PartialDCT(n, random.choice(n, m, replace=False))
    else:
        A = np.asfortranarray(random.standard_normal((m, n)) / m**0.5)
    x = np.zeros(n)
    x[random.choice(n, k, replace=False)] = random.standard_normal(k)
    deviation = np.linalg.norm(A @ x) / m**0.5 * 10 ** (-SNR_DB / 20)
    return A, x, A @ x + deviation * random.standard_normal(m), deviation


def lasso_solvers(A, x, b, deviation):
    """At the universal threshold. The figure is the relative duality gap, computed from x alone."""
    m, n = A.shape
    penalty = deviation * np.sqrt(2 * np.log(n))

    def gap(found):
        residual = b - A @ found
        y = residual / max(1, abs(A.T @ residual).max() / penalty)
        return 1 - (b @ y - y @ y / 2) / (penalty * abs(found).sum() + residual @ residual / 2)

    return gap, {
        "bregflow": lambda: bregflow.lasso(A, b, penalty).x,
        "celer": lambda: celer.Lasso(penalty / m, tol=TOL, fit_intercept=False).fit(A, b).coef_,
        "LARS": lambda: lars_path(A, b, alpha_min=penalty / m, method="lasso", return_path=False)[2],
    }


def bpdn_solvers(A, x, b, deviation):
    """The figure is the larger of the relative excesses over the radius and over the certified optimum."""
    radius = deviation * len(b) ** 0.5
    optimum = abs(bregflow.bpdn(A, b, radius).x).sum()
    return lambda found: max(np.linalg.norm(A @ found - b) / radius, abs(found).sum() / optimum) - 1, {
        "bregflow": lambda: bregflow.bpdn(A, b, radius).x,
        "spgl1": lambda: spgl1.spg_bpdn(A, b, radius, opt_tol=TOL, iter_lim=5000)[0],
        "spgl1, defaults": lambda: spgl1.spg_bpdn(A, b, radius)[0],
    }


def estimators(A, x, b, deviation):
    """The figure is the error over that of least squares on the true support."""
    support = x.nonzero()[0]
    columns = A @ (1.0 * (np.arange(len(x))[:, None] == support))
    oracle = np.linalg.norm(np.linalg.lstsq(columns, b)[0] - x[support])
    return lambda found: np.linalg.norm(found - x) / oracle, {
        "bregflow": lambda: bregflow.solve(A, b, noise_std=deviation).x,
        "spgl1, defaults": lambda: spgl1.spg_bpdn(A, b, deviation * len(b) ** 0.5)[0],
    }


def compare(title, contest, size, seeds):
    rows = {}
    for seed in range(seeds):
        score, solvers = contest(*instance(*size, seed))
        for name, solver in solvers.items():
            if seed == 0 and name == "bregflow":
                solver()  # Loads the compiled kernels.
            start = time.process_time()
            found = solver()
            rows.setdefault(name, []).append((time.process_time() - start, score(found)))
    ours = np.median(rows["bregflow"], axis=0)[0]
    for name, row in rows.items():
        seconds, figure = np.median(row, axis=0)
        print(f"{title:10}{size!s:32}{name:17}{1e3 * seconds:8.1f} ms{seconds / ours:7.1f}x{figure:11.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=7)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    print("problem   matrix, n, m, k                 solver            median CPU  ratio   accuracy")
    with threadpool_limits(1):
        for title, contest, sizes in (
            ("lasso", lasso_solvers, DENSE),
            ("bpdn", bpdn_solvers, DENSE + MATRIX_FREE),
            ("noise_std", estimators, DENSE + MATRIX_FREE),
        ):
            for size in sizes:
                compare(title, contest, size, seeds)


if __name__ == "__main__":
    main()
