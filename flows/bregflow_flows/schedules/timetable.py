"""Reading `schedules.toml`, and checking it now so that a mistake does not first show at night."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect import Flow
from prefect.schedules import Cron, Schedule
from pydantic import ValidationError, create_model

from bregflow.errors import InputError
from bregflow.execution.cluster.settings import read_cluster
from bregflow.execution.runs.runner import Job
from bregflow.experiments.run import open_run
from bregflow.experiments.spec.toml import read_toml
from bregflow.experiments.spec.validation import KeyProblem, Section, explain, known_keys
from bregflow.store.nodes import Json
from bregflow.store.secrets import refuse_credentials
from bregflow_flows.schedules import flows
from bregflow_flows.schedules.nightly import require_fixed_trials
from bregflow_flows.schedules.regression import require_comparable
from bregflow_flows.schedules.scheduled_run import load_sweep, report_path
from bregflow_flows.schedules.watch import Watch


def _check_nightly(given: Json) -> None:
    with Job(require_fixed_trials(load_sweep(given["spec"])), given["store"], workers=0):
        pass


def _check_regression(given: Json) -> None:
    require_comparable(load_sweep(given["spec"]))
    if given["baseline"]:
        require_comparable(open_run(given["baseline"]).spec)


def _check_watch(given: Json) -> None:
    Watch.of(*(given[key] for key in ("inbox", "output", "stores", "options", "settle_seconds")))


@dataclass(frozen=True)
class ScheduledFlow:
    """A flow and its default schedule. `place` is the parameter that says where it writes."""

    flow: Flow[..., str]
    cron: str
    place: str
    check: Callable[[Json], None]


FLOWS = {
    "nightly": ScheduledFlow(flows.nightly, "0 2 * * *", "store", _check_nightly),
    "regression": ScheduledFlow(flows.regression, "0 4 * * *", "stores", _check_regression),
    "watch": ScheduledFlow(flows.watch, "*/5 * * * *", "stores", _check_watch),
}


@dataclass(frozen=True)
class Deployment:
    """One table of the file, with every parameter written out."""

    served: ScheduledFlow
    name: str
    schedule: Schedule
    parameters: Json

    def __str__(self) -> str:
        when = f"{self.schedule.cron} ({self.schedule.timezone})"
        return f"{self.served.flow.name}/{self.name}: {when}, into {self.parameters[self.served.place]}"


def _keys(kind: str, timezone: str) -> type[Section]:
    """The keys of an entry are its flow's parameters, so the two cannot disagree."""
    parameters = inspect.signature(FLOWS[kind].flow.fn).parameters.values()
    fields: Json = {"name": (str, kind), "cron": (str, FLOWS[kind].cron), "timezone": (str, timezone)}
    fields |= {parameter.name: (parameter.annotation, parameter.default) for parameter in parameters}
    return create_model(kind, __base__=Section, **fields)


def _schedule(cron: str, timezone: str) -> Schedule:
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone: {timezone!r} is not known; use a name such as 'Europe/Paris'") from None
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"cron: {cron!r} is not minute, hour, day, month and weekday, as in '0 2 * * *'"
        ) from None


def _entry(kind: str, table: Any, timezone: str, cluster: Json) -> Deployment:
    try:
        given = _keys(kind, timezone).model_validate(table).model_dump(mode="json")
    except ValidationError as error:
        raise InputError(explain(error, table)) from None
    name, schedule = given.pop("name"), _schedule(given.pop("cron"), given.pop("timezone"))
    if not name or set(name) & set("/%&><"):
        raise InputError(f"name: {name!r} must be some text without / % & > <")
    if given["workers"] is None and given["scheduler"] is None:
        given |= cluster
    if given["workers"] is not None and given["scheduler"] is not None:
        raise InputError("workers sets the size of a local cluster, and scheduler uses another; give one")
    for value in given.values():
        refuse_credentials(str(value))
    if given["scheduler"] is not None:
        read_cluster(given["scheduler"])
    FLOWS[kind].check(given)
    return Deployment(FLOWS[kind], name, schedule, given)


def _entries(tables: Json, cluster: Json) -> Iterator[Deployment]:
    timezone = tables.pop("timezone", "UTC")
    for kind, listed in (tables or {kind: {} for kind in FLOWS}).items():
        for number, table in enumerate(listed if isinstance(listed, list) else [listed], 1):
            try:
                yield _entry(kind, table, str(timezone), cluster)
            except InputError as error:
                raise InputError(f"{kind}[{number}]: {error}") from None


def _require_distinct(entries: list[Deployment]) -> None:
    if not entries:
        raise InputError("it has no schedule; add a table such as [nightly]")
    seen = set()
    for entry in entries:
        key = entry.served.place
        marks = {"name": entry.name, key: report_path(entry.parameters[key]).with_suffix("")}
        for what, mark in marks.items():
            if mark in seen:
                raise InputError(f"two schedules have the {what} {mark}; give each its own")
            seen.add(mark)


def read_timetable(path: Path | None, workers: int | None, scheduler: str | None) -> list[Deployment]:
    """The entries of a file, or one of each flow. The cluster given is for those that name none."""
    table = read_toml(path) if path else {}
    try:
        tables = known_keys(table, ["timezone", *FLOWS])
        entries = list(_entries(tables, {"workers": workers, "scheduler": scheduler}))
        _require_distinct(entries)
    except KeyProblem as error:
        raise InputError(f"{path}: {error.key}: {error}") from None
    except InputError as error:
        raise InputError(f"{path or 'the default schedules'}: {error}") from None
    return entries
