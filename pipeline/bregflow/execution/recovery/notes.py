"""What a recovery says about its file: where the gaps are, what stays unfilled, and damage left unmarked."""

from collections.abc import Iterator, Sequence

from bregflow.files import Recording
from bregflow.signals.gaps import Gap
from bregflow.signals.models.levels import find_levels
from bregflow.signals.report import Channel
from bregflow.signals.silence import find_silences
from bregflow.signals.sources import SignalReader
from bregflow.wording import counted

# Zeros in anything sampled more slowly, in hertz, are likely to be measurements.
_SLOWEST_SOUND = 4000


def place(recording: Recording, gap: Gap) -> str:
    """In the file's own times, in seconds, or else by index."""
    spans = [f"{start}–{stop - 1}" for start, stop in zip(gap.start, gap.stop, strict=True)]
    if recording.kind == "image":
        return "rows {} of columns {}".format(*spans)
    (start,), (stop,) = gap.start, gap.stop
    if first := recording.source.time_of(start):
        return first if stop - start == 1 else f"{first} to {recording.source.time_of(stop - 1)}"
    if rate := recording.sample_rate:
        decimals = len(str(int(rate)))
        return f"{start / rate:.{decimals}f} to {stop / rate:.{decimals}f} s"
    return f"samples {spans[0]}"


def unfilled(recording: Recording, channels: Sequence[Channel]) -> Iterator[str]:
    if empty := sum(channel.missing == channel.samples for channel in channels):
        is_grid = (
            recording.kind == "series"
            and len(recording.variable.shape) > 1
            and not recording.source.time_of(0)
        )
        advice = (
            "; if the channels are neighbouring traces or rows, --layout image fills them from each other"
        )
        yield (
            f"{counted(empty, 'channel')} of {len(channels):,} cannot be filled, having no known "
            f"sample{advice * (is_grid and not recording.variable.sample_rate)}"
        )


def unmarked(recording: Recording, reader: SignalReader, declip: bool) -> Iterator[str]:
    """Clipping and silence that the options leave as they are. A pile at zero is a natural bound."""
    if recording.kind == "image":
        return
    found = {} if declip else dict(zip(recording.channels, find_levels(reader), strict=True))
    for name, levels in found.items():
        if plain := [f"{level.value:.6g}" for level in levels if level and level.is_plain and level.value]:
            yield f"channel {name} looks clipped at {' and '.join(plain)}; --declip restores such peaks"
            break
    is_sound = (recording.sample_rate or 0) >= _SLOWEST_SOUND
    if is_sound and (count := max(map(len, find_silences(reader)))):
        yield f"the sound has {counted(count, 'sudden silence')}; --missing silence fills such dropouts"
