"""`kind = "noise"`: how the error grows with noise, and where recovery stops being stable."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from bregflow.arrays import Array
from bregflow.experiments.kinds import noise_measures
from bregflow.experiments.kinds.sweep import Sweep
from bregflow.experiments.spec.curves import Axes, CurveSpec
from bregflow.experiments.spec.sweep import SolverEntry
from bregflow.experiments.spec.validation import AXIS, one_of
from bregflow.experiments.summary import curves
from bregflow.instances.instance import Instance
from bregflow.instances.noises import NOISES, add_noise
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.summary import Tables
from bregflow.theory import critical_rho, noise_sensitivity

# However strong the noise, a stable answer explains half the signal's energy. Answering zero has error 1.
_LARGEST_STABLE_ERROR = 0.5**0.5
# Below the first there is nothing to recover, and above the second the noise drowns in rounding.
_DECIBELS = Field(ge=-40, le=240)
# More than a screenful is left to `bregflow export`.
_MOST_PRINTED_CELLS = 40


class NoiseAxes(Axes):
    noise: Annotated[list[Annotated[str, one_of(NOISES)]], AXIS] = Field(["gaussian"])
    snr_db: Annotated[list[Annotated[float, _DECIBELS]], AXIS]


class NoiseSpec(CurveSpec):
    kind: str = "noise"
    stable_amplification: float = Field(2.0, gt=0, strict=True)
    problem: NoiseAxes

    free: ClassVar[frozenset[str]] = CurveSpec.free | {"problem.snr_db"}
    growing: ClassVar[frozenset[str]] = CurveSpec.growing | {"problem.noise"}

    def stable_error(self, snr_db: Array | float) -> Array:
        """The largest error that counts as a success."""
        amplified = self.stable_amplification * _level(snr_db)
        return np.asarray(np.maximum(np.minimum(amplified, _LARGEST_STABLE_ERROR), self.success_error))


def _level(snr_db: Array | float) -> Array:
    """‖noise‖/‖Ax₀‖."""
    return np.asarray(10 ** (-np.asarray(snr_db, float) / 20))


def _minimax_amplification(cells: pd.DataFrame) -> Array:
    amplification = np.full(len(cells), np.nan)
    for domain, rows in cells.groupby("domain").indices.items():
        delta, rho = cells[["delta", "rho"]].to_numpy(float)[rows].T
        theory = structure_of(cells.iloc[0]).theory(domain)
        amplification[rows] = np.sqrt(noise_sensitivity(delta, rho, theory) / delta)
    return np.where(np.isfinite(amplification), amplification, np.nan)


def _minimax_boundary(spec: NoiseSpec, row: Row) -> float:
    """The squared amplification is ψ/(δ − ψ), and a sparsity's ψ is the δ at which it is critical."""
    delta, snr_db = row["delta"], row["snr_db"]
    square = (spec.stable_error(snr_db) / _level(snr_db)) ** 2
    psi = delta * square / (1 + square)
    return float(psi * critical_rho(psi, structure_of(row).theory(row["domain"])) / delta)


class Noise(Sweep[NoiseSpec]):
    spec_type = NoiseSpec
    unmeasured: ClassVar[Row] = dict.fromkeys(noise_measures.MEASURES, np.nan)
    dataset = staticmethod(curves.dataset)

    def draw(self, spec: NoiseSpec, row: Row) -> Instance:
        """Every SNR and kind of noise has the instances of the noiseless sweep."""
        clean, generator = super().draw(spec, row), Recipe.of(row).stream("noise")
        return replace(clean, b=add_noise(row["noise"], generator, clean.b, row["snr_db"]))

    def judge(self, spec: NoiseSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        noise = instance.b - instance.A @ instance.x0
        noise_std = float(np.linalg.norm(noise) / len(noise) ** 0.5)
        outcome = super().judge(spec, row | {"noise_std": noise_std}, instance, entry)
        outcome |= self.unmeasured | {"noise_std": noise_std}
        outcome["oracle_error"] = noise_measures.oracle_error(instance, noise)
        if "x_support" in outcome:
            outcome |= noise_measures.of_answer(instance, outcome, float(_level(row["snr_db"])))
            outcome["success"] = bool(outcome["error"] <= spec.stable_error(row["snr_db"]))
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
        """A sweep over SNR at one ρ has no boundary, and its errors are the result."""
        cells, printed = tables["cells"], curves.printed(spec, tables, "Where half the recoveries are stable")
        if len(cells) > _MOST_PRINTED_CELLS:
            return printed
        shown = [*curves.varied(spec, cells), "delta", "rho", "probability", "error_median", "oracle_median"]
        if len(cells) == len(tables["transition"]):
            del printed[next(iter(printed))]
        return {"Errors, and the share of stable recoveries": cells[[*shown, "minimax_error"]]} | printed


KIND = Noise()
