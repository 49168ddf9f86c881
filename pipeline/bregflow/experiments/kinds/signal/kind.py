"""A signal run has two rounds: a block chooses each recovery's plan, and then a block recovers each span."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bregflow.errors import RunError
from bregflow.experiments.kind import Kind
from bregflow.experiments.kinds.signal import metrics, outputs
from bregflow.experiments.kinds.signal.case import Case, case_id
from bregflow.experiments.kinds.signal.inputs import (
    ChangedInput,
    Input,
    input_paths,
    open_as_stored,
    read_facts,
    store_input,
)
from bregflow.experiments.kinds.signal.notices import Notices
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.experiments.places import check_apart_from
from bregflow.signals.chunking.tiling import part
from bregflow.signals.methods.blends import Sparse
from bregflow.signals.models.base import Measurements
from bregflow.signals.models.missing import MissingSamples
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


class Signal(Kind[SignalSpec]):
    spec_type = SignalSpec
    unit = "chunks"
    groups = ("inputs", "recoveries")

    def check(self, spec: SignalSpec) -> None:
        files, notices = input_paths(spec), Notices()
        spec.check_size(len(files))
        outputs.check_single(spec, files)
        for file in files:
            with notices.skipping(spec, file):
                outputs.check_targets(spec, Input.open(spec, file, trusted=True))
                return
        notices.require_some(spec, files)

    def prepare(self, spec: SignalSpec, ledger: Ledger) -> None:
        ledger.store.write({f"recoveries/{METADATA}": nodes.encode_group({})})
        files, notices = input_paths(spec), Notices()
        for file in files:
            with notices.skipping(spec, file, ChangedInput):
                outputs.check_targets(spec, given := open_as_stored(ledger.store, spec, file))
                store_input(ledger.store, spec, given)
                notices.readings[file.name] = "; ".join(given.recording.notes)
        notices.require_some(spec, files)
        notices.write(ledger.store)

    def warm_up(self, spec: SignalSpec) -> None:
        values = np.where(np.arange(64) % 5, np.sin(np.arange(64)), np.nan)
        for method in (Sparse("fourier", "local", 16, order=4), Sparse("tv", "local")):
            method.fill(Measurements(values, MissingSamples()))

    def plan(self, spec: SignalSpec, ledger: Ledger) -> Sequence[Block]:
        started = {
            case_id(planned.block.task["case"]) for planned in ledger.planned.values() if planned.block.rows
        }
        check_apart_from(ledger.store, input_paths(spec), spec.output)
        skipped = Notices.read(ledger.store).skipped
        # A file that has arrived since `prepare` has no copy yet.
        names = [file.name for file in input_paths(spec) if file.name not in skipped]
        stored = [name for name in names if read_facts(ledger.store, name)]
        blocks = [Block({"case": case}, 0) for name in stored for case in spec.cases(name)]
        for case in _planned_cases(ledger):
            if case_id(case.keys) not in started:
                tiling, channels = case.tiling, len(case.plans)
                for start, stop in tiling.spans(channels):
                    task = {
                        "case": case.keys,
                        "start": start,
                        "stop": stop,
                        "core": tiling.core,
                        "guard": tiling.guard,
                    }
                    owned = [chunk for chunk in tiling.chunks(start, stop) if chunk.core[0].start >= start]
                    blocks.append(Block(task, len(owned) * channels))
        return blocks

    def work(self, spec: SignalSpec, task: Json, store: Objects) -> Sequence[Row]:
        case = Case(spec, task["case"], store)
        if "start" not in task:
            case.choose()
            return []
        start, stop = task["start"], task["stop"]
        span = case.span_solver(task["core"], task["guard"]).recover(start, stop)
        vectors = {"output": span.values, "mask": span.known}
        return [
            metrics.chunk_row(case, chunk)
            | {name: part(rows, start, chunk.core, chunk.channel) for name, rows in vectors.items()}
            for chunk in span.chunks
        ]

    def partial(self, spec: SignalSpec, frame: pd.DataFrame) -> Any:
        return metrics.channel_sums(frame)

    def tables(self, spec: SignalSpec, ledger: Ledger) -> Tables:
        return metrics.tables(_planned_cases(ledger), ledger) | Notices.read(ledger.store).tables()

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
        files, notices, faults = input_paths(spec), Notices.read(ledger.store), []
        planned = {case_id(entry.block.task["case"]) for entry in ledger.planned.values()}
        for file in (file for file in files if file.name not in notices.skipped):
            for keys, target in outputs.targets(spec, file):
                if case_id(keys) not in planned:  # The file has only just arrived.
                    continue
                try:
                    with notices.skipping(spec, file):
                        given = open_as_stored(ledger.store, spec, file)
                        place = outputs.write_file(
                            spec,
                            ledger,
                            keys,
                            given,
                            target,
                            files,
                            partial(notices.scaled.__setitem__, file.name),
                        )
                        if place != target:
                            notices.renamed[str(target)] = str(place)
                except RunError as fault:
                    faults.append(fault)
        notices.publish(self, ledger)
        if faults:
            raise faults[0]
        notices.require_some(spec, files)

    def printed(self, spec: SignalSpec, tables: Tables) -> Tables:
        cells = tables["cells"]
        shown = [name for name in metrics.AXES if cells[name].nunique() > 1 or name in ("file", "delta")]
        if spec.problem:
            title = "Quality over all samples, beside that of interpolation or zero filling"
            shown += ["recovered_snr_db", "baseline_snr_db", "prd_percent", "psnr_db"]
        else:
            title = "SNR on held-out samples, beside that of interpolation"
            shown += ["missing", "estimated_snr_db", "baseline_estimated_snr_db"]
        shown += [name for name in ("long_gaps", "interpolation_wins") if cells[name].any()]
        notices = {
            "How the files were read; [read] takes these options as keys": "readings",
            "Skipped": "skipped",
            "Written at a lower gain": "scaled",
            "Written under another name, to keep the file that is there": "renamed",
        }
        found = {heading: tables.get(name, ()) for heading, name in notices.items()}
        found = metrics.remarks(tables["channels"], simulated=bool(spec.problem)) | found
        return {title: cells[shown]} | {heading: table for heading, table in found.items() if len(table)}


KIND = Signal()
