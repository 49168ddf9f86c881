import pytest

from bregflow.errors import InputError
from bregflow.files.limits import TEXT_BYTES
from bregflow.files.text import decode_file, read_text

TEXT = 'name = "Zürich 20 °C"\nn = 400\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_reads_alike_and_is_written_back_the_same(table, encoding, mark, ending):
    path = table((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(path) == TEXT
    text = decode_file(path)
    assert text.encode(text.content) == path.read_bytes()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(TEXT, "cp1252"), ("# Температура воздуха на станции, по дням недели\nn = 1\n", "cp1251")],
)
def test_windows_code_pages_are_recognised(table, text, encoding):
    assert read_text(table(text.encode(encoding))) == text


def test_a_named_encoding_settles_the_code_page(table):
    assert read_text(table("Łódź".encode("cp1250")), "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (bytes(range(256)), None, "binary data"),
        (TEXT.encode("utf-16")[:-1], None, "cut short"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "base64", "unknown encoding"),
    ],
)
def test_what_is_not_text_is_refused(table, data, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read_text(table(data), encoding)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "big.csv")
