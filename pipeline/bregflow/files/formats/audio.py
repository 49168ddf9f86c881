"""Sound, through libsndfile. Integer samples travel as the top bits of an int32, which loses nothing."""

import io
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats.riff import Samples, find_samples
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import Index, Pieces, Source, Variable

# How the containers start. libsndfile hands anything else to its MP3 decoder, which prints its complaints.
_SIGNATURE = re.compile(rb"RIF[FX]|RF64|fLaC|FORM|OggS|ID3|\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]")
_INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
_FLOATS = {"FLOAT": np.float32, "DOUBLE": np.float64}
_UNKNOWN_FRAMES = 2**63 - 1
_FULL_SCALE = 2.0**31
# The bounds of the FLAC encoder in libsndfile, and of its WAV writer.
_FLAC_BITS, _FLAC_CHANNELS, _FLAC_RATE, _WAV_CHANNELS = 24, 8, 655_350, 1024
# RIFF counts bytes in 32 bits, headers included.
_RIFF_BYTES = 2**32 - 2**20
# A rate worked out from a column of rounded times is this close to the true one.
_RATE_TOLERANCE = 1e-4


class Audio(Source):
    description = "a sound file"
    streams = True

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as raw:
            head = raw.read(8)
        if not _SIGNATURE.match(head):
            raise self.damaged("it does not start as one")
        if head.startswith(b"FORM") and self.path.stat().st_size < int.from_bytes(head[4:]):
            raise self.damaged("it is shorter than its header says")
        self._samples = find_samples(self.path)
        if self._samples and self._samples.promised:
            present = self.path.stat().st_size - self._samples.offset
            if present < (promised := self._samples.promised):
                raise self.damaged(f"its header promises {promised:,} bytes of sound and {present:,} follow")
        with soundfile.SoundFile(self.path) as file:
            if not file.frames:
                raise InputError(f"{self.path} holds no samples")
            self._subtype, self._tags = file.subtype, file.copy_metadata()
            if file.subtype not in _INTEGER_BITS and file.subtype not in _FLOATS:
                return [self._decode_lossy(file)]
            self._check_end(file)
            return [self._describe(file)]

    def _decode_lossy(self, file: Any) -> Variable:
        """Decode it in one read. soundfile seeks between reads, and an MP3 is silent just after a seek."""
        self.lossy, self.streams, self._samples = True, False, None
        if file.frames == _UNKNOWN_FRAMES:
            raise self.damaged("its end is missing")
        check_size(self.path, "samples", (file.frames, file.channels), LOADED_VALUES)
        file.seek(0)  # As soundfile.read does, which changes an MP3's last bits.
        self._decoded: Array = file.read(file.frames, dtype="float32", always_2d=True)
        self.notes.append(f"{self.path} is lossy ({file.subtype_info}); its samples are kept as they decode")
        return Variable(
            "sound",
            self._decoded.shape,
            self._decoded.dtype,
            layout="columns",
            sample_rate=float(file.samplerate),
        )

    def _check_end(self, file: Any) -> None:
        try:
            file.seek(file.frames - 1)
            complete = len(file.read(1)) == 1
        except soundfile.LibsndfileError:
            complete = False
        if not complete:
            raise self.damaged("the last sample that its header promises is not there")

    def _describe(self, file: Any) -> Variable:
        bits = _INTEGER_BITS.get(file.subtype)
        if bits and self._samples and file.subtype.startswith("PCM"):
            bits = min(bits, self._samples.valid_bits or bits)
        return Variable(
            "sound",
            (file.frames, file.channels),
            np.dtype(_FLOATS.get(file.subtype, np.int32)),
            layout="columns",
            scale=1 / _FULL_SCALE if bits else 1.0,
            bits=bits,
            sample_rate=float(file.samplerate),
        )

    def _load(self, name: str) -> Array:
        return self.read(name, (slice(None),))

    def read(self, name: str, index: Index) -> Array:
        if self.lossy:
            return self._decoded[index]
        variable = self.variables[name]
        start, stop, _ = index[0].indices(variable.shape[0])
        if stop <= start:
            return np.empty((0, variable.shape[1]), variable.dtype)
        with self.reading(self.path), soundfile.SoundFile(self.path) as file:
            file.seek(start)
            frames: Array = file.read(stop - start, dtype=variable.dtype.name, always_2d=True)
        if len(frames) < stop - start:
            raise self.damaged(f"it ends at sample {start + len(frames):,}")
        return frames

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        if self._samples and target.suffix.lower() == ".wav":
            self._replace_samples(self._samples, variable, target, pieces)
        else:
            _write(variable, target, pieces, self._tags)

    def _replace_samples(self, samples: Samples, variable: Variable, target: Path, pieces: Pieces) -> None:
        shutil.copyfile(self.path, target)
        with target.open("rb+") as file:
            file.seek(samples.offset)
            for _, values in pieces:
                raw = io.BytesIO()
                rate = int(variable.sample_rate or 1)
                soundfile.write(raw, values, rate, self._subtype, samples.byte_order, "RAW")
                file.write(raw.getbuffer())

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        _write(variable, target, pieces, {})

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        rate, channels = variable.sample_rate, variable.size // variable.shape[0]
        if not rate or abs(rate - round(rate)) > _RATE_TOLERANCE * rate or rate >= 2**31:
            return "sound needs a whole sample rate, and the input has none"
        if suffix.startswith(".aif") and variable.size * variable.dtype.itemsize >= _RIFF_BYTES:
            return "AIFF holds under 4 GiB"
        if suffix != ".flac":
            return f"it holds at most {_WAV_CHANNELS} channels" if channels > _WAV_CHANNELS else None
        if not variable.bits or variable.bits > _FLAC_BITS:
            return f"FLAC holds integers of up to {_FLAC_BITS} bits, so known samples would change"
        if channels > _FLAC_CHANNELS or rate > _FLAC_RATE:
            return f"FLAC holds at most {_FLAC_CHANNELS} channels and {_FLAC_RATE:,} Hz"
        return None


def _write(variable: Variable, target: Path, pieces: Pieces, tags: dict[str, str]) -> None:
    container = {".flac": "FLAC", ".wav": "WAV"}.get(target.suffix.lower(), "AIFF")
    width = -(-variable.bits // 8) if variable.bits else variable.dtype.itemsize
    if variable.bits:
        subtype = f"PCM_{8 * width}" if width > 1 else "PCM_U8" if container == "WAV" else "PCM_S8"
    else:
        subtype = "FLOAT" if width == 4 else "DOUBLE"
    if container == "WAV" and variable.size * width >= _RIFF_BYTES:
        container = "RF64"
    rate, channels = round(variable.sample_rate or 1), variable.size // variable.shape[0]
    try:
        with soundfile.SoundFile(target, "w", rate, channels, subtype, format=container) as file:
            for tag, text in tags.items():
                with suppress(soundfile.LibsndfileError):  # Not every container has every tag.
                    setattr(file, tag, text)
            for _, values in pieces:
                file.write(values)
    except soundfile.LibsndfileError as error:
        raise OSError(error.code, error.error_string) from error
