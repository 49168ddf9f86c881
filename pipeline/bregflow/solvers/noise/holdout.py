"""Choosing the noise level on held-out measurements."""

from bregflow.errors import InputError
from bregflow.solvers.problem import Problem


def choose_noise_std(problem: Problem) -> float:
    raise InputError("give noise_std as a number")
