"""The predicted transition that belongs beside a row of a table, and whose it is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bregflow.instances.structures import PLAIN, structure_of
from bregflow.theory.transition import Curve, critical_delta, critical_rho

Place = Mapping[str, Any]


class Prediction(NamedTuple):
    """For Gaussian matrices and large n. `curve` is what `bregflow.theory` takes as `domain`."""

    curve: str | Curve
    name: str


def gaussian_prediction(row: Place) -> Prediction | None:
    """That of the row's signals and regularizer, if there is one."""
    structure, domain = structure_of(row), row["domain"]
    if (norm := row.get("regularizer", structure.norm)) != structure.norm:
        if norm != PLAIN.norm or not structure.is_sparse:
            return None
        structure = PLAIN  # To ℓ1 and a Gaussian matrix, every support is alike.
    curve, name = structure.theory(domain), structure.theory_name
    return (
        Prediction(curve, name if domain == "signed" else f"{name}, {domain.replace('nonn', 'non-n')}")
        if curve
        else None
    )


def named_predictions(table: pd.DataFrame) -> dict[str, tuple[str | Curve, pd.DataFrame]]:
    """Each curve that a table's rows have, with those rows, under a name that says what it holds for."""
    caveats = ", Gaussian matrices" * bool((table["matrix"] != "gaussian").any())
    caveats += ", no noise" * ("snr_db" in table)
    found: dict[str, tuple[str | Curve, pd.DataFrame]] = {}
    for _, rows in table.groupby([key for key in ("domain", "regularizer") if key in table], sort=False):
        if prediction := gaussian_prediction(rows.iloc[0]):
            found[prediction.name + caveats] = prediction.curve, rows
    return found


def whose(table: pd.DataFrame) -> str:
    """The names of the predictions in a table's column `theory`."""
    return "; ".join(named_predictions(table[table["theory"].notna()]))


def curve_of(row: Place) -> str | Curve | None:
    """Other matrices mix a signal's entries much as Gaussian ones do, but a mask does not."""
    prediction = gaussian_prediction(row)
    return prediction.curve if prediction and row["matrix"] != "mask" else None


def predicted_rho(row: Place) -> float:
    """At the row's m."""
    return critical_rho(row["m"] / row["n"], curve) if (curve := curve_of(row)) else np.nan


def predicted_m(row: Place) -> float:
    """For the row's k."""
    epsilon = structure_of(row).freedom(row["k"]) / row["n"]
    return row["n"] * float(critical_delta(epsilon, curve)) if (curve := curve_of(row)) else np.nan
