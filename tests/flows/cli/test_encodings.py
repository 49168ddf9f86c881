import io
import sys

import pytest

from bregflow_flows.cli import COMMANDS, main


@pytest.fixture(params=["cp1252", "ascii"])
def call(request, monkeypatch):
    def call(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, stream.buffer.getvalue()

    return call


@pytest.mark.parametrize("command", COMMANDS)
def test_help_prints_in_a_narrow_encoding(call, command):
    status, output = call(command, "--help")
    assert (status, b"Usage" in output, b"\\u" in output) == (0, True, False)


def test_symbols_are_spelled_out_and_other_text_is_escaped(call):
    status, output = call("serve", "ρ≤δℓ₁中.toml")
    assert (status, b"rho<=deltal1\\u4e2d.toml" in output) == (2, True)


def test_the_bytes_of_a_name_that_is_no_text_are_kept(call):
    assert b"a\xff.toml" in call("serve", "a\udcff.toml")[1]
