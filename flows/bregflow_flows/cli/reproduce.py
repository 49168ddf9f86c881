"""`bregflow reproduce`."""

import sys
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bregflow.errors import InputError
from bregflow_flows.cli.run_options import Scheduler, Untracked, Workers
from bregflow_flows.launch import launch_all

if TYPE_CHECKING:
    from bregflow.execution.runs.runner import Job
    from bregflow.experiments.run import Run


def _jobs(
    specs: Mapping[str, dict[str, Any]], workers: int | None, scheduler: str | None
) -> Generator["Job", None, None]:
    """A job for each store. They share one local cluster, which starts when the first has work."""
    from dask.system import CPU_COUNT

    from bregflow.execution.cluster.clients import local_client
    from bregflow.execution.runs.runner import Job

    with ExitStack() as stack:
        for place, (store, spec) in enumerate(specs.items(), 1):
            if place > 1:
                print(flush=True)
            print(f"[{place}/{len(specs)}] {spec['title']}", file=sys.stderr)
            job = Job(spec, store, workers, scheduler, progress=True)
            if scheduler is None and place < len(specs) and job.has_work():
                client = stack.enter_context(local_client(workers or CPU_COUNT))
                workers, scheduler = None, client.scheduler_info()["address"]
                job = Job(spec, store, workers, scheduler, progress=True)
            yield job


def _print_verdicts(names: Sequence[str], runs: Sequence["Run"], quick: bool) -> None:
    print("\nPublished counts and claims that the measured means agree with:")
    for name, run in zip(names, runs, strict=True):
        verdicts = run.table("comparison")["verdict"]
        judged = (verdicts != "").sum()
        count = f"{(verdicts == 'agrees').sum()} of {judged}" if judged else "none to judge; see the figure"
        print(f"  {name:20}{count}")
    print("A count agrees within 15% or two standard errors. docs/papers.md says why some differ.")
    if quick:
        print("These are the smallest sizes and few trials; leave out --quick for the papers' own.")


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="An experiment, or a paper: bregman, cai, osher or yin."),
    ] = None,
    store: Annotated[
        str, typer.Option(metavar="PATH_OR_URL", help="The folder for the stores and figures.")
    ] = "runs/papers",
    quick: Annotated[bool, typer.Option("--quick", help="Only the smallest sizes, and few trials.")] = False,
    trials: Annotated[int | None, typer.Option(min=1, metavar="N", help="Trials of every size.")] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the experiments, and run none.")] = False,
    spec: Annotated[
        bool, typer.Option("--spec", help="Print the experiment's spec, to edit and run.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    untracked: Untracked = False,
) -> None:
    """Rerun the papers' experiments, and print the results beside the published values.

    Without NAME all are run, which takes some minutes. The same command resumes.
    """
    from bregflow.execution.runs.runner import Job
    from bregflow.experiments import papers

    names = papers.select(name)
    if list_:
        print("\n".join(f"{each:20}{papers.spec(each)['title']}" for each in names))
        return
    if spec:
        if len(names) > 1 or quick or trials:
            raise InputError(f"--spec prints one experiment as it is shipped; name one of {', '.join(names)}")
        print(papers.source(names[0]), end="")
        return
    folder, suffix = store.rstrip("/") if store else ".", "-quick" * quick
    specs = {f"{folder}/{each}{suffix}.zarr": papers.spec(each, quick, trials) for each in names}
    # Making a job checks it and writes nothing, so a bad store is refused before minutes of work.
    for place, keys in specs.items():
        Job(keys, place, workers, scheduler)
    with closing(_jobs(specs, workers, scheduler)) as jobs:
        runs = launch_all(jobs, untracked)
    _print_verdicts(names, runs, quick)
