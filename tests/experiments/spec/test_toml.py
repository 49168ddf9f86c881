import pytest

from bregflow import InputError
from bregflow.experiments.spec.toml import read_toml

BAD = {
    "lists": ("x = " + "[" * 5000 + "]" * 5000, "nested"),
    "a few lists": ("x = " + "[" * 40 + "]" * 40, "nested"),
    "tables": ("x = " + "{a = " * 5000 + "1" + "}" * 5000, "nested"),
    "dotted key": ("a" + ".a" * 400_000 + " = 1", "nested"),
    "quoted heading": ("[a" + ' . "a"' * 100_000 + "]", "nested"),
    "decimal": ("trials = " + "9" * 5000, "64 bits"),
    "hexadecimal": ("trials = [0x" + "f" * 5000 + "]", "64 bits"),
    "size": ("# padding\n" * 300_000, "limit"),
    "repeated key": (f"[{'a' * 5000}]\n" * 2, "line"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_deep_or_huge_file_is_refused_in_one_short_line(tmp_path, name):
    (tmp_path / "a.toml").write_text(BAD[name][0])
    with pytest.raises(InputError, match=BAD[name][1]) as refusal:
        read_toml(tmp_path / "a.toml")
    assert len(str(refusal.value).replace(str(tmp_path), "")) < 400
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("label", "encoding"), [("café", "cp1252"), ("Łódź", "cp1250"), ("метод", "cp1251"), ("é", "mac_roman")]
)
def test_a_label_in_a_code_page_is_shown_as_it_was_read(tmp_path, caplog, label, encoding):
    (tmp_path / "a.toml").write_bytes(f'label = "{label}"'.encode(encoding))
    read = read_toml(tmp_path / "a.toml")["label"]
    assert repr(read) in caplog.text
    assert "UTF-8" in caplog.text


def test_a_stray_byte_is_no_silent_change_of_a_label(tmp_path, caplog):
    (tmp_path / "a.toml").write_bytes(b"# \xe9\n" + 'label = "café"'.encode())
    assert read_toml(tmp_path / "a.toml")["label"] == "café" or "UTF-8" in caplog.text
    (tmp_path / "a.toml").write_bytes(b'label = "a\x81b"')
    with pytest.raises(InputError, match="stray byte"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("content", ['label = "café"'.encode(), b"# caf\xe9\na = 1"])
def test_nothing_is_said_where_no_value_was_guessed(tmp_path, caplog, content):
    (tmp_path / "a.toml").write_bytes(content)
    assert read_toml(tmp_path / "a.toml")
    assert not caplog.text
