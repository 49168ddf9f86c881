"""The compiled solvers for arrays, in plain NumPy and double precision, with no updates of factors."""

import numpy as np


def long_step_simplex(A, b, lower, upper):
    """min Σ max(lower·x, upper·x) with Ax = b, from the first m columns. Or x is an endless edge."""
    m, n = A.shape
    basis = np.arange(m)
    while True:
        T, values = np.linalg.solve(A[:, basis], A), np.linalg.solve(A[:, basis], b)
        costs = np.where(values > 0, upper[basis], lower[basis])
        prices, x = costs @ T, np.zeros(n)
        excess = np.maximum(prices - upper, lower - prices)
        j = np.argmax(excess / np.linalg.norm(T, axis=0))
        if excess[j] < 1e-10:
            x[basis] = values
            return x, np.linalg.solve(A[:, basis].T, costs)
        direction = 1 if prices[j] > upper[j] else -1
        fall = direction * T[:, j]
        rows = np.flatnonzero(values * fall > 0)
        rows = rows[np.argsort(values[rows] / fall[rows])]
        ended = np.cumsum((upper - lower)[basis[rows]] * abs(fall[rows])) >= excess[j]
        if not ended.any():
            x[basis], x[j] = -fall, direction
            return x, None
        basis[rows[ended.argmax()]] = j


def splitting(A, b, balance, steps):
    """Chambolle and Pock's method, relaxed. Returns Aᵀy + x/τ."""
    (m, n), x = A.shape, np.zeros(A.shape[1])
    norm = 1 + (n / m) ** 0.5
    y = b / (balance * norm)
    for _ in range(steps):
        u = A.T @ y + x * norm / balance
        new = balance / norm * (u - u.clip(-1, 1))
        y, x = y + 1.6 / (balance * norm) * (b - A @ (2 * new - x)), x + 1.6 * (new - x)
    return u


def pursuit(A, b, stagewise):
    """Orthogonal matching pursuit, a column or a stage at a time."""
    (m, n), chosen, residual = A.shape, [], b
    while np.linalg.norm(residual) > 1e-12 * np.linalg.norm(b):
        sizes = abs(A.T @ residual)
        by_chance = np.sqrt((2 * np.log(n / m) + 4.1) / n) * np.linalg.norm(sizes)
        chosen += (
            list(np.flatnonzero(sizes > min(0.7 * sizes.max(), by_chance))) if stagewise else [sizes.argmax()]
        )
        values = np.linalg.lstsq(A[:, chosen], b)[0]
        residual = b - A[:, chosen] @ values
    x = np.zeros(n)
    x[chosen] = values * (abs(values) > 1e-12)
    return x


def pinned_descent(A, x):
    """Conjugate gradients on the excess of |Aᵀy|, with the support's products fixed."""
    on = x != 0
    inverse, others = np.linalg.pinv(A[:, on]), A[:, ~on]
    y, direction, before = inverse.T @ np.sign(x[on]), 0, None
    for passes in range(100):
        v, level = others.T @ y, 1 - 0.15 / (1 + passes / 6)
        if abs(v).max() < 0.9999:
            break
        gradient = others @ (v - v.clip(-level, level))
        gradient -= A[:, on] @ (inverse @ gradient)
        kept = max(gradient @ (gradient - before), 0) / (before @ before) if passes else 0
        direction, before, t = kept * direction - gradient, gradient, 0
        u = others.T @ direction
        for _ in range(3):
            excess = v + t * u - (v + t * u).clip(-level, level)
            t -= excess @ u / (u[excess != 0] @ u[excess != 0]) if excess.any() else 0
        y = y + t * direction
    return y


def feature_sign(A, b, penalty):
    x, signs = np.zeros((2, A.shape[1]))
    while abs(v := A.T @ (b - A @ x)).max() > penalty * (1 + 1e-9):
        signs[abs(v).argmax()] = np.sign(v[abs(v).argmax()])
        while True:
            S = signs.nonzero()[0]
            change = np.linalg.solve(A[:, S].T @ A[:, S], A[:, S].T @ b - penalty * signs[S]) - x[S]
            times = np.where(change * signs[S] < 0, -x[S] / change, np.inf)
            x[S] += min(times.min(), 1) * change
            if times.min() >= 1:
                break
            x[S[times.argmin()]] = signs[S[times.argmin()]] = 0
    return x
