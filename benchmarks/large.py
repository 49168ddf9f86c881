"""Large problems, on one thread: each peer's time over bregflow's, to the same objective.

An iterative peer is watched, and stopped at its first iterate that is accurate enough, which no user could
do. bregflow runs to its own certificate.

python -m benchmarks.large [photo] [denoising] [coils] [sparse] [own] [tv]
"""

import logging
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import spgl1
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import bregflow
from benchmarks import imaging, peers
from benchmarks.instances import dct, error
from bregflow import operators
from bregflow.arrays import Array

TOL = 1e-4
# A peer is given up at this multiple of bregflow's time.
PATIENCE = 12


class Watched(LinearOperator):
    """An operator that ends its caller once the x that it is given is accurate. Watching is not timed."""

    def __init__(self, A: Any, is_accurate: Callable[[Array, Array], bool], limit: float) -> None:
        super().__init__(A.dtype, A.shape)
        self.A, self.is_accurate, self.limit, self.start = A, is_accurate, limit, time.perf_counter()
        self.seconds = np.inf

    def _matvec(self, x: Array) -> Array:
        z, now = self.A.matvec(x), time.perf_counter()
        if self.is_accurate(x, z):
            self.seconds = now - self.start
        if self.seconds < np.inf or now - self.start > self.limit:
            raise TimeoutError
        self.start += time.perf_counter() - now
        return z

    def _rmatvec(self, y: Array) -> Array:
        return self.A.rmatvec(y)


def timed(call: Callable[[], Any], repeats: int = 2) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start, found = time.perf_counter(), call()
        times.append(time.perf_counter() - start)
    return min(times), found


def watched(
    peer: Callable[[Any], object], A: Any, is_accurate: Callable[[Array, Array], bool], ours: float
) -> float:
    operator = Watched(A, is_accurate, PATIENCE * ours)
    with suppress(TimeoutError):
        peer(operator)
    return operator.seconds


def show(title: str, ours: float, name: str, theirs: float) -> None:
    ratio = f"{theirs / ours:.2g}×" if theirs < np.inf else f"over {PATIENCE}×"
    print(f"{title:52}{ours:8.3f} s   {name} {ratio}", flush=True)


def against_spgl1(title: str, A: Any, b: Array, radius: float) -> float:
    ours, result = timed(lambda: bregflow.bpdn(A, b, radius, tol=TOL))
    assert result.certified, result.message
    value, reach = abs(result.x).sum() * (1 + TOL), radius + TOL * (radius or np.linalg.norm(b))
    tight = {
        "opt_tol": 1e-9,
        "bp_tol": 1e-9,
        "ls_tol": 1e-9,
        "iter_lim": 10**6,
        "iscomplex": b.dtype.kind == "c",
    }
    theirs = watched(
        lambda B: spgl1.spgl1(B, b, sigma=radius, **tight),
        A,
        lambda x, z: abs(x).sum() <= value and np.linalg.norm(z - b) <= reach,
        ours,
    )
    show(title, ours, "spgl1", theirs)
    return theirs


def in_haar(sensing: Any, side: int, deviation: float = 0.0) -> tuple[Any, Array]:
    b = sensing @ imaging.photo(side)
    noise = np.random.default_rng(0).standard_normal(b.view(float).shape).view(b.dtype)
    return sensing @ operators.Wavelet((side, side), "haar").H, b + deviation * noise / noise.std()


def photo() -> None:
    for side, lines in (64, 22), (256, 64):
        against_spgl1(
            f"basis pursuit, {side}², radial lines and Haar",
            *in_haar(imaging.radial_lines(side, lines), side),
            0,
        )
        kept = imaging.pixels(side)
        A = kept @ operators.PartialDCT((side, side)).H
        against_spgl1(f"basis pursuit, {side}², 30% of the pixels and DCT", A, kept @ imaging.photo(side), 0)


def denoising() -> None:
    for name, sensing, side in (
        ("deblurring", imaging.blur, 128),
        ("dense times Haar", imaging.random_patterns, 64),
    ):
        A, b = in_haar(sensing(side), side, deviation := 0.01)
        theirs = against_spgl1(f"bpdn, {side}², {name}", A, b, deviation * len(b) ** 0.5)
        show(
            f"noise_std, {side}², {name}",
            timed(partial(bregflow.solve, A, b, noise_std=deviation))[0],
            "spgl1",
            theirs,
        )


def coils() -> None:
    import pylops
    from pylops.optimization.sparsity import fista

    (A, b), penalty = in_haar(imaging.coils(128), 128, 0.01), 0.005
    step = 1 / (1.02 * operators.operator_norm(A) ** 2)
    for tol in TOL, 1e-8:
        ours, result = timed(partial(bregflow.lasso, A, b, penalty, tol=tol))
        assert result.certified, result.message

        def value(x: Array, z: Array) -> float:
            return penalty * abs(x).sum() + np.linalg.norm(z - b) ** 2 / 2

        def peer(B: Any) -> None:
            wrapped = pylops.FunctionOperator(B.matvec, B.rmatvec, *B.shape, dtype="complex128")
            fista(wrapped, b, niter=10**6, eps=2 * penalty, alpha=step, tol=0)

        enough = value(result.x, A @ result.x) * (1 + tol)
        show(
            f"lasso, 128², 8 coils and Haar, to {tol:.0e}",
            ours,
            "FISTA",
            watched(peer, A, lambda x, z, enough=enough: value(x, z) <= enough, ours),
        )


def sparse_lasso() -> None:
    import celer
    import skglm

    random, n = np.random.default_rng(1), 100_000
    for name, m, count in ("word counts", 8000, 600_000), ("uniform", 10_000, 1_000_000):
        words = name == "word counts"
        places = (n ** random.random(count)).astype(int) - 1 if words else random.integers(0, n, count)
        values = np.ones(count) if words else random.standard_normal(count)
        A = sparse.csc_matrix((values, (random.integers(0, m, count), places)), shape=(m, n))
        b = A[:, random.choice(2000, 150, replace=False)] @ random.standard_normal(
            150
        ) + 0.1 * random.standard_normal(m)
        for penalty in 5.0, 0.7:
            ours, result = timed(partial(bregflow.lasso, A, b, penalty), 3)
            assert result.certified, result.message
            times = {}
            for library in celer, skglm:
                for tol in 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10:
                    seconds, fit = timed(
                        partial(library.Lasso(penalty / m, fit_intercept=False, tol=tol).fit, A, b), 3
                    )
                    theirs, best = (
                        penalty * abs(x).sum() + np.sum((A @ x - b) ** 2) / 2 for x in (fit.coef_, result.x)
                    )
                    if theirs <= best * (1 + 1e-8):
                        times[library.__name__] = seconds
                        break
            show(
                f"lasso, {m} × {n} {name}, {np.count_nonzero(result.x)} non-zeros",
                ours,
                *min(times.items(), key=lambda item: item[1]),
            )


def own_operator() -> None:
    for k in 2500, 7500:
        known, x, b = dct(50_000, 25_000, k, 0)

        def backward(y: Array, known: Any = known) -> Array:
            full = np.zeros(known.shape[1])
            full[known.rows] = y
            return fft.idct(full, norm="ortho")

        A = LinearOperator(
            known.shape, lambda v, rows=known.rows: fft.dct(v, norm="ortho")[rows], backward, dtype=float
        )
        rung = next(rung for rung in peers.LADDERS["FISTA"] if error(rung(A, b)[0], x) <= 1e-6)
        ours = timed(partial(bregflow.solve, A, b), 5)[0]
        show(f"a SciPy operator around a DCT, k = {k}", ours, "FISTA", timed(partial(rung, A, b), 3)[0])


def total_variation() -> None:
    A, J = imaging.radial_lines(256, 22), bregflow.TotalVariation((256, 256))
    seconds, result = timed(partial(bregflow.solve, A, A @ imaging.phantom(256), regularizer=J))
    print(f"{'total variation, 256² phantom from 22 lines':52}{seconds:8.3f} s   {result.status}")


PARTS = {
    "photo": photo,
    "denoising": denoising,
    "coils": coils,
    "sparse": sparse_lasso,
    "own": own_operator,
    "tv": total_variation,
}


def main() -> None:
    warnings.simplefilter("ignore")
    logging.getLogger("spgl1").setLevel(logging.CRITICAL)
    with threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            if name in ("photo", "denoising", "coils") and not imaging.PHOTO.exists():
                print(f"{name}: skipped, since the outside data is not in ../shared/data")
            else:
                PARTS[name]()


if __name__ == "__main__":
    main()
