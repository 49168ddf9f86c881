"""An MRI run has one round, with a block for each slice of each reconstruction."""

from collections.abc import Sequence
from dataclasses import astuple
from time import process_time
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bregflow.experiments.kind import Kind
from bregflow.experiments.kinds.mri import outputs
from bregflow.experiments.kinds.mri.inputs import Input, input_paths, read_facts, stored_slice
from bregflow.experiments.kinds.mri.spec import AS_MEASURED, MriSpec
from bregflow.experiments.kinds.signal.inputs import ChangedInput
from bregflow.experiments.kinds.signal.notices import Notices
from bregflow.experiments.places import check_apart_from
from bregflow.signals.mri.slices import Request
from bregflow.signals.mri.solving import Settings
from bregflow.store import nodes
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray

AXES = ["file", "pattern", "acceleration"]
_MEASURED, _ESTIMATED = ["snr_db", "baseline_snr_db"], ["estimated_snr_db", "baseline_estimated_snr_db"]


class Mri(Kind[MriSpec]):
    spec_type = MriSpec
    unit = "slices"
    groups = ("inputs", "reconstructions")

    def check(self, spec: MriSpec) -> None:
        files, notices = input_paths(spec), Notices()
        outputs.check_single(spec)
        for file in files:
            with notices.skipping(spec, file):
                outputs.check_targets(spec, given := Input.open(spec, file))
                given.check(spec)
                return
        notices.require_some(spec, files)

    def prepare(self, spec: MriSpec, ledger: Ledger) -> None:
        ledger.store.write({f"{group}/{METADATA}": nodes.encode_group({}) for group in self.groups})
        files, notices = input_paths(spec), Notices()
        for file in files:
            with notices.skipping(spec, file, ChangedInput):
                outputs.check_targets(spec, given := Input.open(spec, file))
                given.check(spec)
                given.store(ledger.store)
                notices.readings[file.name] = given.kspace.note
        notices.require_some(spec, files)
        notices.write(ledger.store)

    def warm_up(self, spec: MriSpec) -> None:
        Request(Settings(penalty=1.0)).reconstruct(np.eye(8, dtype=np.complex64)[None])

    def plan(self, spec: MriSpec, ledger: Ledger) -> Sequence[Block]:
        check_apart_from(ledger.store, input_paths(spec), spec.output)
        return [
            outputs.block_of(case, number)
            for file in Notices.read(ledger.store).readings
            for number in range((read_facts(ledger.store, file) or {"slices": 0})["slices"])
            for case in spec.cases(file)
        ]

    def work(self, spec: MriSpec, task: Json, store: Objects) -> Sequence[Row]:
        case, start = task["case"], process_time()
        image, mask, zero_filled, report = spec.request(case).reconstruct(
            *stored_slice(store, case["file"], task["slice"])
        )
        row = {key: case[key] for key in AXES} | {
            "slice": task["slice"],
            "reconstruction": nodes.digest(case),
        }
        row |= {
            "rows": mask.shape[0],
            "columns": mask.shape[1],
            "coils": report.coils,
            "sampled": report.sampled,
        }
        for names, quality in ((_MEASURED, report.measured), (_ESTIMATED, report.estimated)):
            row |= zip(names, astuple(quality) if quality else (np.nan, np.nan), strict=True)
        row |= {"method": report.method, "maps": report.sensitivities, "seconds": process_time() - start}
        row["warnings"] = ". And ".join(report.warnings)
        return [row | {"image": image.x, "mask": mask, "zero_filled": zero_filled}]

    def tables(self, spec: MriSpec, ledger: Ledger) -> Tables:
        """A volume's measures are medians, since its outer slices may hold only noise."""
        measures = ["sampled", *_MEASURED, *_ESTIMATED]
        empty = pd.DataFrame(columns=[*AXES, "slice", "reconstruction", *measures, "seconds"])
        slices = pd.concat(list(ledger.frames()) or [empty]).sort_values([*AXES, "slice"], ignore_index=True)
        slices["warnings"] = slices.reindex(columns=["warnings"])["warnings"].fillna("")
        cells = slices.groupby([*AXES, "reconstruction"], as_index=False).agg(
            slices=("slice", "size"),
            **{name: (name, "median") for name in measures},
            seconds=("seconds", "sum"),
        )
        return {"cells": cells, "slices": slices} | Notices.read(ledger.store).tables()

    def dataset(self, specs: Sequence[MriSpec], tables: Tables) -> "xarray.Dataset":
        dataset: xarray.Dataset = tables["cells"].drop(columns="reconstruction").set_index(AXES).to_xarray()
        return dataset.assign_coords({name: dataset[name].to_numpy() for name in dataset.dims})

    def finish(self, spec: MriSpec, ledger: Ledger) -> None:
        files, notices = input_paths(spec), Notices.read(ledger.store)
        for file in (file for file in files if file.name in notices.readings):
            with notices.skipping(spec, file):
                given = Input.open(spec, file)
                for case in spec.cases(file.name):
                    image = outputs.assemble(ledger, case, given.kspace.shape[0])
                    if spec.output:
                        target = outputs.target_of(spec, case, given)
                        if (place := outputs.write_file(spec, ledger, image, given, target, files)) != target:
                            notices.renamed[str(target)] = str(place)
        notices.publish(self, ledger)
        notices.require_some(spec, files)

    def printed(self, spec: MriSpec, tables: Tables) -> Tables:
        cells, slices = tables["cells"], tables["slices"].reindex(columns=["file", "slice", "warnings"])
        own = cells["pattern"] == AS_MEASURED
        shown = {
            "SNR on held-out k-space, beside that of zero filling": cells[own][
                ["file", "slices", "sampled", *_ESTIMATED]
            ],
            "SNR of the magnitude image, beside that of zero filling": cells[~own][
                [*AXES, "slices", *_MEASURED]
            ],
            "Warnings": slices[slices["warnings"].fillna("") != ""].drop_duplicates(["file", "slice"]),
            "How the files were read; [read] axes names them otherwise": tables["readings"],
            "Skipped": tables["skipped"],
            "Written under another name, to keep the file that is there": tables["renamed"],
        }
        return {title: table for title, table in shown.items() if len(table)}


KIND = Mri()
