"""From a cell to its trials, and to one of them. Only here are raw rows read, and only the cell's own."""

import shlex
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

import bregflow
from bregflow.dashboard.charts import (
    BLACK,
    VERMILION,
    Axis,
    Chart,
    Series,
    numbered,
    spaced,
)
from bregflow.dashboard.pages import Command, Listing, Page, Part, Visit, matching
from bregflow.dashboard.views import plane
from bregflow.errors import InputError, RunError
from bregflow.experiments.plugins.calls import ERROR, TIMEOUT
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import load_spec
from bregflow.experiments.trials import solving
from bregflow.experiments.trials.rows import PROVED, UNDECIDED, in_own_domain
from bregflow.instances.instance import scatter
from bregflow.instances.structures import structure_of
from bregflow.solvers.core.result import Progress, Result
from bregflow.store.blocks import Row, read_frame
from bregflow.wording import counted

_COLUMNS: tuple[str, ...] = ("row", "trial", "success", "status", "error", "oracle_error", "best_k_error")
_COLUMNS += ("iterations", "products", "seconds")
# A convergence curve is not stored but made by solving again, which a page must be able to wait for.
_LONGEST_SOLVE_SECONDS = 5.0
_MOST_POINTS = 2000
# Neighbouring cells share their blocks, and a report lists one cell after another.
_OPEN_BLOCKS = 8


def _replay(run: Run, row: int) -> str:
    name = run.ledger.store.name
    return shlex.join(["bregflow", "replay", f"./{name}" if name.startswith("-") else name, str(row)])


@lru_cache(maxsize=_OPEN_BLOCKS)
def _block(run: Run, identity: str) -> pd.DataFrame:
    frame = read_frame(run.ledger.store, run.ledger.whole[identity])
    frame.insert(0, "row", frame.index + run.ledger.planned[identity].first_row)
    return frame


def _rows_of(run: Run, cell: Mapping[str, Any]) -> pd.DataFrame:
    """The plan says which blocks hold the cell. A nested trial belongs to every k of its column."""
    wanted = {key: value for key, value in cell.items() if key != "k" or not plane.is_nested(run)}
    frames = []
    for identity in run.ledger.whole:
        cells = (segment["cell"] for segment in run.ledger.planned[identity].block.task["segments"])
        if any(all(other.get(key, value) == value for key, value in wanted.items()) for other in cells):
            frames.append(matching(_block(run, identity), wanted))
    return pd.concat(frames, ignore_index=True)


def _listing(visit: Visit, rows: pd.DataFrame, k: int) -> Listing:
    if plane.is_nested(visit.run):
        rows = rows.assign(success=rows["k"] >= k)
    # Of hundreds of trials, a reader wants the few that went the other way.
    rows = rows.sort_values("success", ascending=rows["success"].mean() >= 0.5, kind="stable")
    table = rows[
        [name for name in _COLUMNS if name in rows and (name != "error" or plane.has_errors(visit.run))]
    ]
    if "snr_db" in rows:
        table = table.drop(columns="success").assign(
            stable=rows["success"], algorithm=rows.get("algorithm", "")
        )
    if plane.is_nested(visit.run):
        table = table.assign(**{"critical k": rows["k"]})
    if rows["message"].astype(bool).any():
        table = table.assign(message=rows["message"])
    table = table.assign(replay=[_replay(visit.run, row) for row in rows["row"]])
    links = [visit.link("trial", row=row) for row in rows["row"]]
    return Listing("Trials", table, links, "The rarer outcome comes first.")


def _map_view(run: Run) -> str:
    return "amplification" if "snr_db" in run.cells else "phase"


def cell_page(visit: Visit) -> Page:
    run = visit.run
    cells, chosen, menus = visit.menus(
        plane.in_spec_order(run, run.cells), plane.CURVE, {"m": "m"}, {"k": "k"}
    )
    back = visit.link(_map_view(run), **{key: chosen[key] for key in plane.CURVE if key in chosen})
    cell = cells.iloc[0]
    rows = _rows_of(run, plane.curve_of(cells) | {"m": cell["m"], "k": cell["k"]})
    others = [f"{cell[name]:,} {name}" for name in ("unfinished", "errors", "undecided") if cell[name]]
    sentence = (
        f"At δ = {cell['delta']:.3g} and ρ = {cell['rho']:.3g}, {cell['successes']:,} of "
        f"{counted(cell['trials'], 'trial')} {'are stable' if 'snr_db' in cell else 'succeed'}: a "
        f"probability of {cell['probability']:.2f} (95% interval {cell['lower']:.2f} to {cell['upper']:.2f})"
        f"{'; unresolved: ' if others else ''}{', '.join(others)}."
    )
    if np.isfinite(cell.get("error_median", np.nan)):
        sentence = f"The median error is {cell['error_median']:.3g}. {sentence}"
    return Page(sentence, [_listing(visit, rows, cell["k"])], menus, {"trials": rows}, back=back)


def _solve_again(run: Run, number: int, row: Row, spec: Any) -> tuple[Result, pd.DataFrame]:
    """The result and its curve. Raises InputError with the reason, where a page should not or cannot."""
    from bregflow.experiments.kinds.table.convergence import CURVE, VECTORS, Trace

    entry = spec.entry(row["solver"])
    if is_plugin(entry.method):
        raise InputError("the dashboard never runs a solver of your own")
    if row["status"] in (ERROR, TIMEOUT):
        raise InputError("the solver gave no answer")
    if row["seconds"] > _LONGEST_SOLVE_SECONDS:
        raise InputError(f"solving it again would take {row['seconds']:.0f} seconds")
    instance = run.instance(number)
    with warnings.catch_warnings(action="ignore"):
        # The first solve pays for imports, which are no part of the curve.
        for _ in range(1 + (row["seconds"] < _LONGEST_SOLVE_SECONDS / 2)):
            trace = Trace(instance.x0)
            result: Result = bregflow.solve(
                instance.A, instance.b, **solving.options(entry, row), callback=trace
            )
            # From x = 0 to the answer: `auto` finishes with steps that are no iterations.
            trace(Progress(result.iterations, result.products, result.residual, result.x))
    curve = trace.outcome(with_curve=True)
    steps = {
        name: np.append(float(name in ("residual", "error")), curve[vector])
        for name, vector in zip(CURVE, VECTORS, strict=True)
    }
    return result, pd.DataFrame(steps).drop_duplicates(["iteration", "residual"])


def _entries(row: Row, again: Result | None) -> pd.DataFrame:
    """The truth and the estimate wherever either is not zero. A proof stores no estimate."""
    vectors = {"truth": scatter(row["n"], row["x0_support"], row["x0_values"])}
    if len(row.get("x_support", ())):
        vectors["estimate"] = scatter(row["n"], row["x_support"], row["x_values"])
    elif again:
        vectors["estimate"] = again.x
    table = pd.DataFrame(vectors).rename_axis("position")
    return table[table.ne(0).any(axis=1)].reset_index()


def _truth_chart(entries: pd.DataFrame, row: Row) -> Chart:
    values = entries.set_index("position")
    values = values.abs() if row["domain"] == "complex" else values
    shown = values.loc[values.abs().max(axis=1).nlargest(_MOST_POINTS).index]
    truth = shown[shown["truth"] != 0]
    layers = [Series("truth x₀", truth.index, truth["truth"], BLACK, "", "circle-open")]
    if "estimate" in shown:
        layers.append(
            Series(
                "estimate x" if len(row.get("x_support", ())) else "x, solved now",
                shown.index,
                shown["estimate"],
                VERMILION,
                "",
                "circle",
                thin=True,
            )
        )
    note = (
        "Entries that are zero in both are left out."
        if len(shown) == len(values)
        else f"The largest {len(shown):,}."
    )
    across = Axis("position", (-0.02 * row["n"], 1.02 * row["n"]))
    return Chart(
        "Truth and estimate",
        across,
        Axis("modulus" if row["domain"] == "complex" else "value"),
        layers,
        note,
        "full",
    )


def _convergence_charts(history: pd.DataFrame) -> list[Chart]:
    shown = history.iloc[spaced(range(len(history)), _MOST_POINTS)]
    measures = {"residual": "residual ‖Ax − b‖/‖b‖", "error": "error ‖x − x₀‖/‖x₀‖"}
    costs = {"products": ("products", "products with A and Aᵀ"), "seconds": ("time", "seconds")}
    note = "From solving the stored instance again. `auto` reports only between its stages."
    return [
        Chart(
            f"Convergence against {word}",
            Axis(label),
            Axis("relative size", log=True),
            [
                numbered(place, name, shown[cost], shown[measure].clip(lower=np.finfo(float).eps))
                for place, (measure, name) in enumerate(measures.items())
            ],
            note,
        )
        for cost, (word, label) in costs.items()
    ]


def _verdict(run: Run, number: int, row: Row) -> str:
    if plane.is_nested(run):
        return f"Row {number} is recovered with up to k = {row['k']}, or ρ = {row['rho']:.3g}."
    if row["status"] in (ERROR, TIMEOUT):
        return f"Row {number} has no answer: {row['message']}"
    if row["status"] == PROVED:
        outcome = "recovers" if row["success"] else "does not recover"
        return f"A certificate proves that basis pursuit {outcome} the signal of row {number}."
    if row["status"] == UNDECIDED:
        return f"Row {number} is undecided: no certificate of success or of failure was found."
    if "snr_db" in row:
        ran = f" from {row['algorithm']}" if row.get("algorithm") else ""
        stable = "stable" if row["success"] else "not stable"
        return f"Row {number} has an error of {row['error']:.3g}{ran}, and is {stable}."
    outcomes = "succeeds", "does not succeed"
    return (
        f"Row {number} {outcomes[not row['success']]}: its error is {row['error']:.3g} after "
        f"{counted(row['iterations'], 'iteration')}, with status {row['status']}."
    )


def trial_page(visit: Visit) -> Page:
    run, text = visit.run, visit.query.get("row", "")
    if not (text.isascii() and text.isdecimal()):
        raise InputError(f"a row is a whole number, not {text!r}")
    number = int(text)
    stored, planned = run.ledger.row(number)
    row = in_own_domain(stored)
    if not len(row.get("b", ())):
        return Page(_verdict(run, number, row), [Command("Run it again", _replay(run, number))])
    try:
        (again, history), reason = _solve_again(run, number, row, load_spec(planned.spec)), ""
    except (InputError, RunError) as error:
        again, reason = None, f"There is no convergence curve: {error}."
    data = {"entries": _entries(row, again)}
    parts: list[Part] = [_truth_chart(data["entries"], row)]
    if again:
        data["convergence"] = history
        parts += _convergence_charts(history)
    parts.append(Command("Run it again", _replay(run, number), reason))
    cell = {key: row[key] for key in (*plane.CURVE, "m", "k") if key in row}
    subject = f"{plane.described(cell)}, m = {row['m']}, k = {row['k']}, trial {row['trial']}"
    back = visit.link("trials", **cell | {"k": max(row["k"], structure_of(row).step)})
    return Page(_verdict(run, number, row), parts, data=data, subject=subject, back=back)
