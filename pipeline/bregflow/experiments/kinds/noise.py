"""`kind = "noise"`: how the error grows with noise, and where recovery stops being stable."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from bregflow.arrays import Array
from bregflow.experiments.kinds import noise_measures
from bregflow.experiments.kinds.sweep import Sweep
from bregflow.experiments.spec.axes import Axes
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.validation import AXIS, one_of
from bregflow.experiments.summary import curves, prediction
from bregflow.experiments.summary.transitions import in_terms_of_stability
from bregflow.experiments.trials.rows import LARGEST_USEFUL_ERROR
from bregflow.instances.instance import Instance
from bregflow.instances.noises import NOISES, add_noise
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.summary import Tables
from bregflow.theory.transition import critical_delta

# Below the first there is nothing to recover, and above the second the noise drowns in rounding.
_DECIBELS = Field(ge=-40, le=240)


class NoiseAxes(Axes):
    noise: Annotated[list[Annotated[str, one_of(NOISES)]], AXIS] = Field(["gaussian"])
    snr_db: Annotated[list[Annotated[float, _DECIBELS]], AXIS]


class NoiseSpec(CurveSpec):
    kind: str = "noise"
    stable_amplification: float = Field(2.0, gt=0, strict=True)
    problem: NoiseAxes

    free: ClassVar[frozenset[str]] = CurveSpec.free | {"problem.snr_db"}
    growing: ClassVar[frozenset[str]] = CurveSpec.growing | {"problem.noise"}

    def stable_error(self, snr_db: float, best_k_error: float = 0.0) -> float:
        """The largest error that counts as stable. A signal's tail disturbs it as noise does."""
        amplified = self.stable_amplification * float(np.hypot(_level(snr_db), best_k_error))
        return max(min(amplified, LARGEST_USEFUL_ERROR), self.success_error)


def _level(snr_db: Array | float) -> Array:
    """‖noise‖/‖Ax₀‖."""
    return np.asarray(10 ** (-np.asarray(snr_db, float) / 20))


def _minimax_amplification(cells: pd.DataFrame) -> Array:
    """Its square is ψ/(δ − ψ), where ψ is the δ at which the cell's k is critical."""
    square = np.full(len(cells), np.nan)
    for rows in cells.groupby(["solver", "matrix", "domain"]).indices.values():
        if curve := prediction.curve_of(cells.iloc[rows[0]]):
            delta, rho = cells[["delta", "rho"]].to_numpy(float)[rows].T
            psi = critical_delta(delta * rho, curve)
            square[rows] = psi / np.where(psi < delta, delta - psi, np.nan)
    return np.asarray(np.sqrt(square))


def _minimax_boundary(spec: NoiseSpec, row: Row) -> float:
    """The m or the ρ at which that amplification is the most that is stable."""
    square = float(spec.stable_error(row["snr_db"]) / _level(row["snr_db"])) ** 2
    share = square / (1 + square)  # ψ/δ
    if "m50" in row:
        return prediction.predicted_m(row) / share
    return share * prediction.predicted_rho(row | {"m": share * row["m"]})


class Noise(Sweep[NoiseSpec]):
    spec_type = NoiseSpec
    unmeasured: ClassVar[Row] = dict.fromkeys(noise_measures.MEASURES, np.nan)
    dataset = staticmethod(curves.dataset)
    trial_dataset = staticmethod(curves.trial_dataset)

    def draw(self, spec: NoiseSpec, row: Row) -> Instance:
        """Every SNR and kind of noise has the instances of the noiseless sweep."""
        clean, generator = super().draw(spec, row), Recipe.of(row).stream("noise")
        return replace(clean, b=add_noise(row["noise"], generator, clean.b, row["snr_db"]))

    def judge(self, spec: NoiseSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        noise = instance.b - instance.A @ instance.x0
        noise_std = float(np.linalg.norm(noise) / len(noise) ** 0.5)
        outcome = super().judge(spec, row | {"noise_std": noise_std}, instance, entry)
        outcome |= self.unmeasured | {"noise_std": noise_std}
        basis = structure_of(row).basis(instance.x0, row["k"])
        outcome["oracle_error"] = noise_measures.oracle_error(instance, noise, basis)
        if "x_support" in outcome:
            outcome |= noise_measures.of_answer(instance, outcome, float(_level(row["snr_db"])))
            outcome |= {} if basis is None else dict.fromkeys(noise_measures.SHARES, np.nan)
            stable = spec.stable_error(row["snr_db"], outcome.get("best_k_error", 0.0))
            outcome["success"] = bool(outcome["error"] <= stable)
        return outcome

    def tables(self, spec: NoiseSpec, ledger: Ledger) -> Tables:
        tables = curves.tables(spec, ledger)
        cells = noise_measures.with_statistics(tables["cells"], ledger, spec.cell_keys)
        worst = _minimax_amplification(cells)
        cells = cells.assign(minimax_error=worst * _level(cells["snr_db"]), minimax_amplification=worst)
        boundary = tables["transition"]
        minimax = np.array([_minimax_boundary(spec, row) for row in boundary.to_dict("records")], float)
        boundary.insert(boundary.columns.get_loc("theory") + 1, "minimax", minimax)
        return tables | {"cells": cells}

    def printed(self, spec: NoiseSpec, tables: Tables) -> Tables:
        """The errors come first: being stable is easier the stronger the noise, and says nothing of them."""
        cells, boundary = tables["cells"], tables["transition"]
        boundary = boundary.assign(note=[in_terms_of_stability(note) for note in boundary["note"]])
        printed = curves.printed(
            spec, tables | {"transition": boundary}, "Where half the recoveries are stable"
        )
        if len(cells) == len(boundary):  # A sweep over SNR in one cell has none.
            del printed[next(iter(printed))]
        shown = [*curves.varied(spec, cells), *spec.problem.plane, "error_median", "oracle_median"]
        shown += [name for name in ("best_k_error", "minimax_error") if name in cells and cells[name].any()]
        shown += [name for name in ("probability", "algorithm") if name in cells]
        errors = cells[shown].rename(columns={"probability": "stability", "algorithm": "what mostly ran"})
        title = f"Errors, and the share that is stable: within {spec.stable_amplification:g} times the noise"
        return dict([curves.screenful(title, errors)]) | printed


KIND = Noise()
