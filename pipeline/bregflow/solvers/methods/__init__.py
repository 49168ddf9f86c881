"""The methods by name. To add one, write its file and list it here."""

from bregflow.solvers.methods import automatic, bb, bregman, cg, kicking, lbfgs, linearized, nesterov

METHODS = {
    "auto": automatic.METHOD,
    "bregman": bregman.METHOD,
    "linearized": linearized.METHOD,
    "kicking": kicking.METHOD,
    "bb": bb.METHOD,
    "lbfgs": lbfgs.METHOD,
    "nesterov": nesterov.METHOD,
    "cg": cg.METHOD,
}
