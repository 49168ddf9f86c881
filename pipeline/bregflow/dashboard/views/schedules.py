"""Scheduled runs over time, from the records that their flows leave in each store."""

from collections.abc import Iterator

import pandas as pd

from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.charts import BLACK, GREY, PALETTE, Axis, Chart, Layer, Series, numbered, some_of
from bregflow.dashboard.pages import Listing, Page, Query, link_to, matching, narrow, text_of
from bregflow.dashboard.views import plane
from bregflow.experiments.run import Run
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, Json
from bregflow.wording import counted

_TIME = Axis("scheduled (UTC)", dates=True)
_AMOUNTS = {
    "band": ("Width of the 95% band", "median width"),
    "trials": ("Trials in each cell", "trials"),
    "duration": ("From the scheduled time to the end", "seconds"),
}
_CHECKED = ("solver", "matrix", "signal", "domain", "n")


def numbers(run: Run) -> list[str]:
    return [name for name in run.ledger.store.children("scheduled") if name.isdecimal()]


def _records(catalog: Catalog) -> Iterator[Json]:
    for name, run in catalog.sound_runs():
        for content in run.ledger.store.read(f"scheduled/{number}/{METADATA}" for number in numbers(run)):
            if record := nodes.decode_group(content):
                yield {"run": name, **record}


def _check_chart(measure: str, checks: pd.DataFrame) -> Chart:
    varying = [key for key in _CHECKED if key in checks and checks[key].nunique() > 1] or ["solver"]
    unchanged = 0.0 if measure == "transition" else 1.0
    ends = checks["time"].iloc[[0, -1]]
    layers: list[Layer] = [Series("baseline", ends, [unchanged] * 2, GREY, "dot")]
    pooled = checks[checks["delta"].isna()] if checks["delta"].isna().any() else checks
    varying += ["delta"] if pooled["delta"].notna().any() else []
    for place, (values, rows) in enumerate(pooled.groupby(varying)):
        layers.append(numbered(place, ", ".join(map(text_of, values)), rows["time"], rows["change"]))
    if len(moved := checks[checks["moved"].astype(bool)]):
        layers.append(Series("moved", moved["time"], moved["change"], BLACK, "", "x"))
    label = "shift in ρ from the baseline" if measure == "transition" else f"{measure} / the baseline's"
    return Chart(f"{measure.capitalize()} against the baseline", _TIME, Axis(label), layers)


def _transition_chart(catalog: Catalog, records: pd.DataFrame) -> list[Chart]:
    """Where each scheduled run has a store of its own, its first curve at a few values of δ."""
    frames = []
    for record in records.drop_duplicates("run", keep="last").itertuples():
        table = catalog.run(record.run).tables.get("transition")
        if table is not None and len(table) and "rho50" in table:
            frames.append(matching(table, plane.curve_of(table)).assign(time=record.time))
    if len(frames) < 2:
        return []
    columns, caveat = some_of(
        list(pd.concat(frames).dropna(subset="rho50").groupby("delta")), len(PALETTE), "values of δ"
    )
    layers = [
        numbered(place, f"δ = {delta:.3g}", rows["time"], rows["rho50"], (rows["lower"], rows["upper"]))
        for place, (delta, rows) in enumerate(columns)
    ]
    note = plane.described(plane.curve_of(frames[0]))
    return [
        Chart(
            "The transition, with 95% bands",
            _TIME,
            Axis(plane.worded(frames[0], "ρ at 50% success")),
            layers,
            note,
            subject=note,
            caveat=caveat,
        )
    ]


def _sentence(records: pd.DataFrame) -> str:
    last, counts = records.iloc[-1], records["status"].value_counts()
    outcomes = ", ".join(f"{count} {status}" for status, count in counts.items())
    said = last["message"] if isinstance(last.get("message"), str) else ""
    return (
        f"{last['name']} has run {counted(len(records), 'time')} ({outcomes}); the latest, at "
        f"{last['time']:%Y-%m-%d %H:%M} UTC, has {last['status']}{': ' if said else ''}{said.rstrip('.')}."
    )


def page(catalog: Catalog, query: Query) -> Page:
    found = pd.DataFrame(_records(catalog))
    if found.empty:
        return Page("No scheduled run has started yet. `bregflow serve` runs the schedules.")
    found["time"] = pd.to_datetime(found["scheduled"], unit="s").dt.floor("s")
    found["duration"] = found.get("finished", found["scheduled"] * float("nan")) - found["scheduled"]
    records, _, menus = narrow(found.sort_values("name"), {"name": "Schedule"}, query, view="schedules")
    records = records.sort_values("scheduled").dropna(axis=1, how="all")
    listed = records["checks"].dropna().items() if "checks" in records else ()
    checks = pd.DataFrame(
        {"time": records["time"][place], **check} for place, some in listed for check in some
    )
    records = records.drop(columns="checks", errors="ignore")
    charts = _transition_chart(catalog, records)
    data = {"scheduled": records}
    if len(checks):
        charts += [
            _check_chart(str(measure), rows) for measure, rows in checks.groupby("measure", sort=False)
        ]
        data["checks"] = checks
    for name, (title, label) in _AMOUNTS.items():
        if name in records:
            charts.append(
                Chart(
                    title,
                    _TIME,
                    Axis(label),
                    [Series(label, records["time"], records[name], marker="circle", legend=False)],
                )
            )
    latest = records.iloc[::-1]
    shown = latest[[name for name in ("run", "time", "status", "rows", "message") if name in latest]]
    listing = Listing("Runs, latest first", shown, [link_to(run=name) for name in latest["run"]])
    return Page(_sentence(records), [*charts, listing], menus, data)
