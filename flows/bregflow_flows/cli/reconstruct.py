"""`bregflow reconstruct`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bregflow.errors import InputError
from bregflow_flows.cli.run_options import Scheduler, Untracked
from bregflow_flows.launch import launch

if TYPE_CHECKING:
    from bregflow.execution.runs.runner import Job

_CHOSEN = "Settings (chosen on held-out measurements where left out)"


def command(
    kspace: Annotated[
        Path, Argument(metavar="KSPACE", help="Centred k-space: .cfl, .h5, .npy, .mat or .zarr; or a folder.")
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="In those formats, or the magnitude as .png or .tif."),
    ] = None,
    maps: Annotated[
        Path | None, Option(metavar="FILE", help="Coil sensitivities [default: from the calibration region].")
    ] = None,
    axes: Annotated[
        str | None,
        Option(
            metavar="NAMES", help="In the file's order, from rows, columns, coils, and slices or readout."
        ),
    ] = None,
    variable: Annotated[str | None, Option(metavar="NAME", help="One of a file's arrays.")] = None,
    accelerate: Annotated[
        float | None, Option(metavar="R", help="Undersample a full scan R-fold, and measure the result.")
    ] = None,
    pattern: Annotated[str, Option(metavar="lines|points", help="What --accelerate keeps.")] = "lines",
    seed: Annotated[int, Option(metavar="N", help="Draws what is kept, and what is held out.")] = 0,
    report: Annotated[Path | None, Option(metavar="FILE", help="Also write the report, as JSON.")] = None,
    store: Annotated[
        str | None,
        Option(metavar="PATH_OR_URL", help="Run as a flow that resumes from here [for a folder: OUT.zarr]."),
    ] = None,
    format_: Annotated[
        str | None, Option("--format", metavar="EXT", help="Of the files in a folder OUT [default: as read].")
    ] = None,
    workers: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Give the slices to a local cluster of so many processes."),
    ] = None,
    scheduler: Scheduler = None,
    untracked: Untracked = False,
    regularizer: Annotated[
        str | None, Option(metavar="wavelet|tv", help="What is sparse.", rich_help_panel=_CHOSEN)
    ] = None,
    reweight: Annotated[
        bool | None, Option(help="Spare strong coefficients.", rich_help_panel=_CHOSEN)
    ] = None,
    refine_maps: Annotated[
        bool | None, Option(help="Fit the maps along with the image.", rich_help_panel=_CHOSEN)
    ] = None,
    penalty: Annotated[
        float | None,
        Option(metavar="P", help="The strength. With it, nothing is chosen.", rich_help_panel=_CHOSEN),
    ] = None,
) -> None:
    """Reconstruct undersampled Cartesian MRI, and report the error beside that of zero filling.

    The settings that are left out are chosen on held-out measurements. For research, not for diagnosis.
    """
    from bregflow.files.formats.cfl import parts_of
    from bregflow.files.output import atomic_output, check_target, is_zarr
    from bregflow.files.scans.reading import paths_of

    if output is None and accelerate is None and store is None:
        raise InputError("name the file to write with -o OUT, or try a full scan out with --accelerate 4")
    settings: dict[str, Any] = {
        "regularizer": regularizer,
        "reweight": reweight,
        "refine_maps": refine_maps,
        "penalty": penalty,
    }
    if store is not None or (kspace.is_dir() and not is_zarr(kspace)):
        if report is not None:
            raise InputError("a run keeps its report in its store; use `bregflow export STORE slices`")
        if store is None and output is None:
            raise InputError(f"{kspace} is a folder; name one for the images with -o OUT, or give --store")
        place = store or f"{Path(output or '').resolve()}.zarr"
        spec = {
            **{
                "kind": "mri",
                "input": kspace,
                "maps": maps,
                "output": output,
                "format": format_,
                "seed": seed,
            },
            "read": {"axes": axes, "variable": variable},
            "problem": None if accelerate is None else {"acceleration": accelerate, "pattern": pattern},
            "settings": settings,
        }

        def make_job() -> "Job":
            from bregflow.execution.runs.runner import Job

            return Job(spec, place, workers, scheduler, progress=True)

        launch(make_job, untracked)
        return

    if format_ is not None:
        raise InputError("--format is for a folder of outputs; the extension of OUT gives one file's format")
    if report is not None:
        check_target(
            report, [path for name in (kspace, maps, scheduler) if name for path in paths_of(Path(name))]
        )
        if output is not None and report.resolve() in map(Path.resolve, parts_of(output)):
            raise InputError(f"the report and the output are both {report}; give each its own name")

    from bregflow.execution.reconstruction import reconstruct

    result = reconstruct(
        kspace,
        output,
        maps=maps,
        axes=axes,
        variable=variable,
        accelerate=accelerate,
        pattern=pattern,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=sys.stderr.isatty(),
        **settings,
    )
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    print(result)
    if report is not None:
        with atomic_output(report) as draft:
            draft.write_text(json.dumps(result.as_json(), indent=2) + "\n", encoding="utf-8")
