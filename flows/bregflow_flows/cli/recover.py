"""`bregflow recover`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bregflow.errors import InputError
from bregflow_flows.cli import file_options
from bregflow_flows.cli.run_options import Scheduler


def command(
    signal: Annotated[Path, Argument(metavar="IN", help="A sound, a table, an image or an array.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="The file to write; optional with --keep.")
    ] = None,
    mask: Annotated[
        Path | None, Option(metavar="FILE", help="True or non-zero where a sample is known.")
    ] = None,
    mask_marks: Annotated[
        str | None,
        Option(
            metavar="known|damage", help="What is white or non-zero in the mask; OpenCV's mark the damage."
        ),
    ] = None,
    keep: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Drop all but this fraction, and measure how it comes back."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Which samples --keep drops.")] = 0,
    declip: Annotated[
        bool, Option("--declip", help="Find the clipping levels, and restore the peaks.")
    ] = False,
    denoise: Annotated[
        bool, Option("--denoise", help="Also remove white noise from the known samples.")
    ] = False,
    noise_std: Annotated[
        float | None, Option(metavar="SIGMA", help="Denoise at this level; full scale is 1 for sound.")
    ] = None,
    dictionary: Annotated[
        str | None,
        Option(metavar="fourier|wavelet|tv", help="Use this one, and do not choose from the data."),
    ] = None,
    window: Annotated[int | None, Option(metavar="SAMPLES", help="Use Fourier atoms of this length.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Also write the report, as JSON.")] = None,
    workers: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Start a local cluster [default: threads of this process]."),
    ] = None,
    scheduler: Scheduler = None,
    variable: file_options.Variable = None,
    column: file_options.Column = None,
    time_column: file_options.TimeColumn = None,
    layout: file_options.Layout = None,
    encoding: file_options.Encoding = None,
    delimiter: file_options.Delimiter = None,
    decimal: file_options.Decimal = None,
    header: file_options.Header = None,
    date_order: file_options.DateOrder = None,
    missing: file_options.Missing = None,
    time_zone: file_options.TimeZone = None,
    max_gap: file_options.MaxGap = None,
) -> None:
    """Fill the missing samples of a recording or image, and report the error beside that of interpolation."""
    from bregflow.files.output import atomic_output, check_target

    if output is None and keep is None:
        raise InputError("name the file to write with -o OUT, or try the recovery out with --keep 0.5")
    if report is not None:
        check_target(report, [Path(path) for path in (signal, mask, scheduler) if path])
        if output is not None and report.resolve() == output.resolve():
            raise InputError(f"the report and the output are both {output}; give each its own name")

    from bregflow.execution.recovery.api import recover

    result = recover(
        signal,
        output,
        mask=mask,
        mask_marks=mask_marks,
        keep=keep,
        seed=seed,
        declip=declip,
        denoise=denoise,
        noise_std=noise_std,
        dictionary=dictionary,
        window=window,
        workers=workers,
        scheduler=scheduler,
        progress=sys.stderr.isatty(),
        variable=variable,
        column=column,
        time_column=time_column,
        layout=layout,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        date_order=date_order,
        missing=missing,
        time_zone=time_zone,
        max_gap=max_gap,
    )
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    print(result)
    if not any(channel.missing or channel.noise_std for channel in result.channels):
        print(
            "Nothing is missing. Mark samples with --mask or --missing, or drop some with --keep.",
            file=sys.stderr,
        )
    if report is not None:
        with atomic_output(report) as draft:
            draft.write_text(json.dumps(result.as_json(), indent=2) + "\n", encoding="utf-8")
