"""The families of problems that a table can list: how each is drawn, and what is measured on it."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

import bregflow
from bregflow.arrays import Array
from bregflow.experiments.trials.rows import restore
from bregflow.instances.instance import Instance, draw, draw_matrix, measure
from bregflow.instances.recipe import Recipe
from bregflow.operators import operator_norm
from bregflow.store.blocks import Row
from bregflow.store.nodes import Json


class Family:
    """A random matrix and a random sparse signal, from the ensembles of a sweep."""

    # The keys that the family settles, so that a spec may not.
    fixed: ClassVar[Json] = {}
    # The columns that `score` adds.
    measures: ClassVar[tuple[str, ...]] = ("largest_missed",)
    # Whether chance plays no part, so that those columns have exact values.
    exact = False

    def draw(self, recipe: Recipe) -> Instance:
        """The instance, before it is scaled and given noise."""
        return draw(recipe)

    def restore(self, row: Row) -> Instance:
        """A stored instance, with its matrix as `draw` made it."""
        return restore(row)

    def noise(self, recipe: Recipe) -> Array:
        """Noise of unit deviation."""
        parts = recipe.stream("noise").standard_normal((recipe.m, 2))
        return parts.view(complex).ravel() / np.sqrt(2) if recipe.domain == "complex" else parts[:, 0]

    def score(self, instance: Instance, x: Array, options: Json) -> Row:
        """The largest true entry that is wrong by over half of itself: all larger ones came back."""
        sizes = np.abs(instance.x0)
        return {"largest_missed": float(sizes[np.abs(x - instance.x0) > sizes / 2].max(initial=0))}


class Sinusoids(Family):
    """Samples of a·sin(αt) + b·cos(βt), whose spectrum is x (Osher, Mao, Dong and Yin, section 5.4)."""

    fixed: ClassVar[Json] = {"matrix": "fourier", "signal": "sinusoids", "domain": "complex", "k": 4}
    measures = ()

    def draw(self, recipe: Recipe) -> Instance:
        generator, n = recipe.stream("values"), recipe.n
        x0 = np.zeros(n, dtype=complex)
        for phase in (0.5j, 0.5):
            frequency, spike = generator.integers(n), phase * np.sqrt(n) * generator.uniform(-1, 1)
            x0[frequency] += spike
            x0[-frequency] += np.conj(spike)
        return measure(*draw_matrix(recipe), np.arange(n), x0)

    def noise(self, recipe: Recipe) -> Array:
        return recipe.stream("noise").standard_normal(recipe.m)

    def score(self, instance: Instance, x: Array, options: Json) -> Row:
        """Success is that the largest entries of x lie at exactly the true frequencies."""
        true = instance.x0 != 0
        return {"success": bool(np.abs(x[true]).min() > np.abs(x[~true]).max(initial=0))}


class YinExample(Family):
    """The 2 × 3 system in section 3.3 of Yin, "Analysis and generalizations…". x0 solves basis pursuit."""

    fixed: ClassVar[Json] = {"matrix": "yin", "signal": "yin", "domain": "signed", "n": 3, "m": 2, "k": 2}
    measures = ("x1", "x2", "x3", "y1", "y2", "l1_norm", "exact")
    exact = True

    def draw(self, recipe: Recipe) -> Instance:
        A, x0 = np.array([[1.0, 1.0, 2.0], [1.0, 0.0, -2.0]]), np.array([3.5, 0.0, 0.25])
        return Instance(A, A @ x0, x0, checksum=0)

    def restore(self, row: Row) -> Instance:
        return restore(row | {"A": self.draw(Recipe.of(row)).A.ravel()})

    def score(self, instance: Instance, x: Array, options: Json) -> Row:
        # A trial keeps no dual vector, and solving this system again costs nothing.
        y = bregflow.solve(instance.A, instance.b, **options).y
        alpha = options.get("alpha")
        exact = bregflow.alpha_is_exact(instance.A, instance.b, alpha) if alpha else np.nan
        return dict(zip(self.measures, map(float, (*x, *y, np.abs(x).sum(), exact)), strict=True))


FAMILIES = {"random": Family(), "sinusoids": Sinusoids(), "yin_example": YinExample()}


def _normalized(instance: Instance, row: Row) -> Instance:
    if not row["unit_norm"] or getattr(instance.A, "orthonormal_rows", False):
        return instance
    return replace(instance, A=instance.A / operator_norm(instance.A))


def noise_deviation(instance: Instance, row: Row) -> float:
    """The deviation of each measurement's noise. Decibels refer to the noise's expected length."""
    if row["noise_by"] in ("none", "noise_std"):
        return float(row["noise_level"])
    reference = instance.A @ instance.x0 if row["noise_by"] == "snr_db" else instance.x0
    return float(np.linalg.norm(reference) * 10 ** (-row["noise_level"] / 20) / np.sqrt(row["m"]))


def draw_instance(row: Row) -> Instance:
    """The instance of a trial. Sizes that differ only in scale or noise share their random draws."""
    family, recipe = FAMILIES[row["family"]], Recipe.of(row)
    instance = _normalized(family.draw(recipe), row)
    instance = replace(instance, x0=row["scale"] * instance.x0)
    b = instance.A @ instance.x0
    if deviation := noise_deviation(instance, row):
        b = b + deviation * family.noise(recipe)
    return replace(instance, b=b)


def restore_instance(row: Row) -> Instance:
    """The instance of a stored trial. A matrix that was stored whole has been scaled already."""
    instance = FAMILIES[row["family"]].restore(row)
    return instance if len(row.get("A", ())) else _normalized(instance, row)
