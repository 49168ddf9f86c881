"""Moved: run `python -m bregflow.solvers.warm_up`."""

from bregflow.solvers.warm_up import warm_up

warm_up()
