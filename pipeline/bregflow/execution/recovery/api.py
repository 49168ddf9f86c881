"""`recover`: fill the missing samples of one recording or image."""

import numbers
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.execution.cluster.pool import check_placement
from bregflow.execution.progress import progress_bar
from bregflow.execution.recovery import arrays
from bregflow.execution.recovery.kspace import unless_kspace
from bregflow.execution.recovery.notes import place, unfilled, unmarked
from bregflow.execution.recovery.tasks import recovered_spans
from bregflow.execution.threads import on_threads, one_blas_thread
from bregflow.experiments.damage import marked
from bregflow.files import (
    MaskReader,
    ReadOptions,
    Recording,
    check_output,
    open_recording,
    read_mask,
    write_filled,
)
from bregflow.files.gain import unclipped
from bregflow.signals.chunking.stitching import SpanSolver
from bregflow.signals.chunking.tiling import Tiling
from bregflow.signals.evidence.scores import Score
from bregflow.signals.models.clipped import Clipped
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.report import Channel, Recovery
from bregflow.signals.selection.planning import plan_channels
from bregflow.signals.selection.search import Preferences
from bregflow.signals.survey import survey
from bregflow.solvers.core.validation import checked_number

PathLike: TypeAlias = str | os.PathLike[str]


def recover(
    signal: PathLike | ArrayLike,
    output: PathLike | None = None,
    *,
    mask: PathLike | ArrayLike | None = None,
    mask_marks: str | None = None,
    keep: float | None = None,
    seed: int = 0,
    declip: bool = False,
    denoise: bool = False,
    noise_std: float | None = None,
    dictionary: str | None = None,
    window: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **reading: Any,
) -> Recovery:
    """Fill the missing samples of a series or an image, and estimate how well that went.

    Args:
        signal: A file or an array. NaN, infinite and masked values are missing.
        output: A file to write, in the format of its extension. Without one, the result's `x` is the signal.
        mask: A file or an array that is true, or not zero, where a sample is known.
        mask_marks: "damage" if the mask is true on the damage instead. A mask that looks so is refused,
            unless this is "known".
        keep: Drop samples at random but for this fraction, and measure how they come back.
        seed: Draws the samples that `keep` drops.
        declip: Restore the samples at each channel's clipping levels too. With `keep`, first clip all but
            that fraction. An integer `output` is scaled down if its peaks need that.
        denoise: Let the known samples change too, by a noise level that is estimated.
        noise_std: The same, with the level given, in the signal's units (full scale is 1 for sound).
        dictionary: "fourier", "wavelet" or "tv", in place of the choice from the data.
        window: The length of the Fourier atoms, likewise.
        workers: Start a Dask cluster of this many processes. By default the work stays in this process.
        scheduler: Use the Dask scheduler at this address.
        progress: Show a bar on standard error.
        reading: What the input leaves open, such as `variable`, `column` or `layout`: see `ReadOptions`.

    Examples:
        >>> tone = np.sin(np.arange(400) / 3)
        >>> filled = bregflow.recover(np.where(np.arange(400) % 10 == 5, np.nan, tone))
        >>> np.allclose(filled.x, tone, atol=0.01)
        True
    """
    _check_numbers(mask, keep, seed, noise_std)
    check_placement(workers, scheduler)
    preferences = Preferences(dictionary, window)
    recording = _open(signal, reading)
    preferences.check(axes=len(recording.shape) - 1)
    inputs = [mask] if isinstance(mask, str | os.PathLike) else []
    if output is not None:
        check_output(recording, output, inputs)
    reader = whole = marked(recording, None if mask is None else _open_mask(mask, recording), mask_marks)
    noise = None if denoise and noise_std is None else float(noise_std or 0)
    model = Clipped() if declip else MissingSamples()
    if keep is not None:
        reader = model.simulate(reader, keep, int(seed), noise=())
    models = model.calibrated(reader)
    surveys = survey(reader, models)
    if not any(channel.known.any() for channel in surveys):
        advice = (
            "keep a larger fraction" if keep else "a mask must be true, or not zero, where a sample is known"
        )
        if declip and mask is None and keep is None:
            advice = "declipping needs some samples between the levels"
        raise InputError(
            f"no sample of {recording.path} is known, so there is nothing to recover from; {advice}"
        )
    notes = [*recording.notes, *unmarked(recording, reader, declip)]
    scores, beyond = [Score()] * len(surveys), [0] * len(surveys)

    def pieces(solver: SpanSolver) -> Iterator[Array]:
        with (
            progress_bar("rows", 0, recording.shape[0], progress) as advance,
            closing(recovered_spans(solver, workers, scheduler)) as spans,
        ):
            for span in spans:
                for chunk in span.chunks:
                    scores[chunk.channel] += chunk.on_missing
                for c, channel in enumerate(surveys):
                    beyond[c] += channel.beyond(span.values[..., c])
                advance(len(span.values))
                yield span.values

    with one_blas_thread():
        plans = plan_channels(
            reader, models, surveys, preferences, [noise] * len(models), on_threads, recording.channels
        )
        tiling = Tiling.for_plans(plans, reader.shape[:-1])
        solver = SpanSolver(reader, models, plans, tiling, truth=None if keep is None else whole)
        if output is None:
            x = np.concatenate(list(pieces(solver)))
        else:
            filled = (
                unclipped(pieces(solver), recording, Path(output), notes.append) if declip else pieces(solver)
            )
            write_filled(recording, output, filled, inputs)
    low, high = recording.value_range or (min(one.low for one in surveys), max(one.high for one in surveys))
    described = partial(
        Channel.of, peak=high - low if recording.kind == "image" else None, place=partial(place, recording)
    )
    channels = tuple(map(described, recording.channels, models, plans, scores, beyond))
    notes += unfilled(recording, channels)
    for channel, found in zip(channels, models, strict=True):
        if noise != 0 and not (channel.estimated or channel.noise_std):
            notes.append(f"channel {channel.name} has too few known samples to be denoised")
        if declip and not isinstance(found, Clipped):
            notes.append(
                f"channel {channel.name} shows no clipping: samples pile up at neither of its extremes"
            )
    return Recovery(None if output is not None else _shaped(x, signal, recording), channels, tuple(notes))


def _check_numbers(mask: object, keep: float | None, seed: int, noise_std: float | None) -> None:
    if mask is not None and keep is not None:
        raise InputError("mask says which samples are known, and keep draws them at random; give one")
    if keep is not None and checked_number(keep, "keep") > 1:
        raise InputError(f"keep is {keep}, but it is the fraction of samples to keep: at most 1, such as 0.5")
    if noise_std is not None:
        checked_number(noise_std, "noise_std", zero=True)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number ≥ 0")


def _open(signal: PathLike | ArrayLike, reading: dict[str, Any]) -> Recording:
    names = [field.name for field in fields(ReadOptions)]
    if unknown := [name for name in reading if name not in names]:
        raise InputError(f"recover has no option {unknown[0]!r}; those for reading are {', '.join(names)}")
    given = {name: value for name, value in reading.items() if value is not None}
    for name in {"column", "missing"} & set(given):
        given[name] = tuple(map(str, given[name] if isinstance(given[name], list | tuple) else [given[name]]))
    options = ReadOptions(**given)
    if isinstance(signal, str | os.PathLike):
        return unless_kspace(lambda: open_recording(signal, options), signal, options)
    return unless_kspace(lambda: arrays.recording_of(signal, options), signal, options)


def _open_mask(mask: PathLike | ArrayLike, recording: Recording) -> MaskReader:
    if isinstance(mask, str | os.PathLike):
        return read_mask(mask, recording)
    return arrays.mask_of(mask, recording)


def _shaped(x: Array, signal: PathLike | ArrayLike, recording: Recording) -> Array:
    if isinstance(signal, str | os.PathLike):
        return x[..., 0] if x.shape[-1] == 1 else x
    return arrays.shaped_like_input(recording, x)
