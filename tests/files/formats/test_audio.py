import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from bregflow.errors import InputError
from bregflow.files import lossless_name, open_recording

WAV = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]


@pytest.mark.parametrize(
    ("container", "subtype", "endian"),
    [
        *((container, subtype, "FILE") for container in ("WAV", "WAVEX", "RF64") for subtype in WAV),
        *(("FLAC", subtype, "FILE") for subtype in ("PCM_S8", "PCM_16", "PCM_24")),
        ("WAV", "PCM_24", "BIG"),
        ("WAV", "ULAW", "FILE"),
    ],
)
def test_sound_keeps_its_format_and_its_known_samples(tmp_path, refill, rng, container, subtype, endian):
    path = tmp_path / ("IN.FLAC" if container == "FLAC" else "IN.WAV")
    with soundfile.SoundFile(path, "w", 22_050, 5, subtype, endian, container) as file:
        file.title = "Take 3"
        file.write(rng.uniform(-1, 1, (301, 5)))
    before = soundfile.read(path)[0]
    assert_array_equal(open_recording(path).read(7, 99), before[7:99])
    with soundfile.SoundFile(refill(path, at={0: 0.25, 1: 3.0})) as out:
        assert (out.format, out.subtype, out.samplerate, out.title) == (container, subtype, 22_050, "Take 3")
        after = out.read()
    assert_array_equal(after[2:], before[2:])
    assert_allclose(after[:2, 0], [0.25, 3 if subtype in ("FLOAT", "DOUBLE") else 1], atol=0.02)


def test_samples_round_to_the_nearest_step(tmp_path, refill):
    soundfile.write(tmp_path / "in.wav", np.zeros(4), 8000, "PCM_16")
    out = refill(tmp_path / "in.wav", at={0: 2.6 / 2**15, 1: -2.4 / 2**15, 2: -9, 3: 9})
    assert soundfile.read(out, dtype="int16")[0].tolist() == [3, -2, -32768, 32767]


def test_markers_speaker_layout_and_valid_bits_survive(tmp_path, refill):
    path = tmp_path / "in.wav"
    soundfile.write(path, np.zeros((10, 2)), 8000, "PCM_32", format="WAVEX")
    data = bytearray(path.read_bytes() + b"cue \x04\0\0\0\0\0\0\0")
    struct.pack_into("<I", data, 4, len(data) - 8)
    struct.pack_into("<HI", data, 38, 24, 0x30)
    path.write_bytes(data)
    assert refill(path).read_bytes() == data
    assert soundfile.read(refill(path, at={0: 0.1}), dtype="int32")[0][0, 0] == 256 * round(0.1 * 2**23)


def test_a_wav_recorded_through_a_pipe_has_no_length_and_is_whole(tmp_path):
    soundfile.write(path := tmp_path / "in.wav", np.zeros(100), 8000)
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = b"\xff" * 4
    path.write_bytes(data)
    assert open_recording(path).shape == (100, 1)


def test_float_sound_is_not_narrowed_into_flac(tmp_path, refill):
    soundfile.write(tmp_path / "in.wav", np.zeros(9), 8000, "FLOAT")
    with pytest.raises(InputError, match="known samples would change"):
        refill(tmp_path / "in.wav", suffix=".flac")


@pytest.mark.parametrize("name", ["trumpet.wav", "ecg_mitbih208.npy", "ecg_mitbih100_60s.csv"])
def test_a_complete_recording_is_written_back_byte_for_byte(shared_data, refill, name):
    path = shared_data / "signals" / name
    assert refill(path).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24", "FLOAT"])
def test_aiff_keeps_its_depth_and_its_known_samples(tmp_path, refill, rng, subtype):
    soundfile.write(path := tmp_path / "in.aif", rng.uniform(-1, 1, (50, 2)), 8000, subtype, format="AIFF")
    out = refill(path, at={0: 0.25})
    assert (soundfile.info(out).format, soundfile.info(out).subtype) == ("AIFF", subtype)
    assert_array_equal(soundfile.read(out)[0], [[0.25, 0.25], *soundfile.read(path)[0][1:]])


@pytest.mark.parametrize(
    ("name", "subtype"), [("in.mp3", None), ("in.ogg", "VORBIS"), ("in.ogg", "OPUS"), ("in.wav", "IMA_ADPCM")]
)
def test_lossy_sound_is_written_without_further_loss(tmp_path, refill, name, subtype):
    soundfile.write(path := tmp_path / name, np.sin(np.arange(70_000) / 9) / 2, 16_000, subtype)
    decoded = soundfile.read(path, dtype="float32", always_2d=True)[0]
    assert_array_equal(open_recording(path).read(66_000, 66_100), decoded[66_000:66_100])
    assert lossless_name(name).endswith(".wav")
    assert_array_equal(soundfile.read(refill(path, suffix=".wav"), always_2d=True)[0], decoded)
    with pytest.raises(InputError, match=r"known samples would change.*\.wav"):
        refill(path, suffix=".mp3")
