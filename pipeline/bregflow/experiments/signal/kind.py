"""A signal run has two rounds: a block chooses each recovery's plan, and then a block recovers each span."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bregflow.errors import InputError
from bregflow.experiments.kind import Kind
from bregflow.experiments.signal import metrics, outputs
from bregflow.experiments.signal.case import Case, case_id
from bregflow.experiments.signal.inputs import Input, facts_of, input_paths, store_input
from bregflow.experiments.signal.spec import SignalSpec
from bregflow.files import check_output
from bregflow.signals.chunks import part
from bregflow.signals.measurements import Measurements
from bregflow.signals.recipes import Blend, Sparse
from bregflow.store import nodes
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray


def _planned_cases(ledger: Ledger) -> list[Case]:
    choices = (planned for planned in ledger.planned.values() if not planned.block.rows)
    return [Case(SignalSpec.model_validate(p.spec), p.block.task["case"], ledger.store) for p in choices]


def _targets(spec: SignalSpec, file: Path, files: int) -> Iterator[tuple[Json, Path]]:
    cases = list(spec.cases(file.name))
    for case in cases:
        if target := outputs.output_path(spec, case, single=files == len(cases) == 1):
            yield case, target


class Signal(Kind[SignalSpec]):
    spec_type = SignalSpec
    unit = "chunks"
    groups = ("inputs", "recoveries")

    def check(self, spec: SignalSpec) -> None:
        files = input_paths(spec)
        for file in files:
            given = Input.open(spec, file)
            for entry in spec.solver:
                entry.preferences.check(axes=len(given.recording.shape) - 1)
            for _, target in _targets(spec, file, len(files)):
                check_output(given.recording, target, [given.mask, *files])

    def prepare(self, spec: SignalSpec, ledger: Ledger) -> None:
        ledger.store.write({f"recoveries/{METADATA}": nodes.encode_group({})})
        for file in input_paths(spec):
            store_input(ledger.store, Input.open(spec, file))
            transformed = spec.problem and set(spec.problem.measurement) - {"samples"}
            if transformed and (missing := facts_of(ledger.store, file.name).missing):
                raise InputError(
                    f"{file} has {missing:,} missing samples, and measurement {min(transformed)!r} "
                    "needs them all; recover it first"
                )

    def warm_up(self, spec: SignalSpec) -> None:
        values = np.where(np.arange(64) % 5, np.sin(np.arange(64)), np.nan)
        for recipe in (Sparse("fourier", "local", 16, order=4), Sparse("tv", "local")):
            Blend.of(recipe).fill(Measurements(values))

    def plan(self, spec: SignalSpec, ledger: Ledger) -> Sequence[Block]:
        started = {
            case_id(planned.block.task["case"]) for planned in ledger.planned.values() if planned.block.rows
        }
        blocks = [Block({"case": case}, 0) for file in input_paths(spec) for case in spec.cases(file.name)]
        for case in _planned_cases(ledger):
            if case_id(case.keys) not in started:
                layout, channels = case.layout, len(case.plans)
                for start, stop in layout.spans(channels):
                    task = {
                        "case": case.keys,
                        "start": start,
                        "stop": stop,
                        "core": layout.core,
                        "guard": layout.guard,
                    }
                    owned = [chunk for chunk in layout.chunks(start, stop) if chunk.core[0].start >= start]
                    blocks.append(Block(task, len(owned) * channels))
        return blocks

    def work(self, spec: SignalSpec, task: Json, store: Objects) -> Sequence[Row]:
        case = Case(spec, task["case"], store)
        if "start" not in task:
            case.choose()
            return []
        start, stop = task["start"], task["stop"]
        span = case.job(task["core"], task["guard"]).recover(start, stop)
        known = ~np.isnan(case.source.read(start, stop))
        vectors = {"output": span.values, "mask": known}
        return [
            metrics.chunk_row(case, chunk)
            | {name: part(rows, start, chunk.core, chunk.channel) for name, rows in vectors.items()}
            for chunk in span.chunks
        ]

    def partial(self, spec: SignalSpec, frame: pd.DataFrame) -> Any:
        return metrics.channel_sums(frame)

    def tables(self, spec: SignalSpec, ledger: Ledger) -> Tables:
        return metrics.tables(_planned_cases(ledger), ledger)

    def dataset(self, specs: Sequence[SignalSpec], tables: Tables) -> "xarray.Dataset":
        # A file's own gaps give it a δ of its own, which is then no axis.
        axes = list(metrics.AXES if specs[-1].problem else metrics.AXES[:2])
        cells = tables["cells"].drop_duplicates(axes, keep="last").set_index(axes).sort_index()
        dataset: xarray.Dataset = (
            cells[[*metrics.MEASURES, "missing", "long_gaps", "seconds"]].astype(float).to_xarray()
        )
        return dataset.assign_coords({name: dataset[name].to_numpy() for name in dataset.dims})

    def finish(self, spec: SignalSpec, ledger: Ledger) -> None:
        for case in _planned_cases(ledger):
            if not outputs.is_assembled(ledger, case_id(case.keys)):
                outputs.assemble(ledger, case.keys)
        files = input_paths(spec)
        planned = [entry.block.task["case"] for entry in ledger.planned.values()]
        for file in files:
            for keys, target in _targets(spec, file, len(files)):
                if keys in planned:  # a file may have arrived since
                    outputs.write_file(ledger, keys, Input.open(spec, file), target)

    def printed(self, spec: SignalSpec, tables: Tables) -> Tables:
        cells = tables["cells"]
        shown = [name for name in metrics.AXES if cells[name].nunique() > 1 or name in ("file", "delta")]
        if spec.problem:
            title = "Quality over all samples, beside that of interpolation or zero filling"
            shown += ["recovered_snr_db", "baseline_snr_db", "prd_percent", "psnr_db"]
        else:
            title = "SNR on held-out samples, beside that of interpolation"
            shown += ["missing", "estimated_snr_db", "baseline_estimated_snr_db"]
        return {
            title: cells[shown + [name for name in ("long_gaps", "interpolation_wins") if cells[name].any()]]
        }


KIND = Signal()
