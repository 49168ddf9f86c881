"""A recording with its damage marked: by a mask, in either convention, and by digital silence."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from bregflow.errors import InputError
from bregflow.files import MaskReader, Recording
from bregflow.files.mask import looks_inverted
from bregflow.signals.silence import without_silences
from bregflow.signals.sources import Derived, SignalReader, masked, paired

MaskMarks: TypeAlias = Literal["known", "damage"]


def marked(
    recording: Recording, mask: MaskReader | None, marks: str | None, pair: bool = True
) -> SignalReader:
    """The recording, with NaN where it is damaged. `marks` says what is true or non-zero in the mask.

    With `pair`, a complex sample that lacks one part lacks both.
    """
    if marks not in (None, *get_args(MaskMarks)):
        raise InputError(f"mask_marks is {marks!r}, but must be one of {', '.join(get_args(MaskMarks))}")
    reader = paired(recording) if pair and recording.variable.dtype.kind == "c" else recording
    if recording.options.silence_is_missing:
        if recording.kind == "image":
            raise InputError(f"{recording.path} is an image, and has no silence; for black, give --missing 0")
        reader = without_silences(reader)
    if mask is None:
        if marks:
            raise InputError("--mask-marks says how to read a mask, and there is none; give --mask")
        return reader
    if marks is None and (share := looks_inverted(mask, recording)):
        raise InputError(
            f"the mask looks inverted: it keeps only {share:.1%} of {recording.path}, and the rest would be "
            "overwritten. If it is white, true or non-zero on the damage, as in OpenCV, give "
            "--mask-marks damage; if it is right, --mask-marks known (in Python and in a spec, mask_marks)"
        )
    if marks == "damage":
        return masked(reader, Derived(mask.shape, lambda *rows: np.logical_not(mask.read(*rows))))
    return masked(reader, mask)
