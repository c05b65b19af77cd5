import codecs

import pytest

from dpmodel import ModelError
from dpmodel.text import decode, read_text

TEXT = "caf\xe9 \u201c5 \u20ac\u201d \u2013 1\nsecond line\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "utf-32-le"),
        (b"", "utf-32-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_every_encoding_and_line_end_gives_the_same_text(mark, encoding, line_end):
    assert decode(mark + TEXT.replace("\n", line_end).encode(encoding), "f") == TEXT


def test_a_damaged_utf8_file_is_not_read_as_windows_1252():
    data = "gr\xf6\xdfe\nab".encode() + b"\xeb"
    with pytest.raises(ModelError, match="f:2:3: error: this is not valid UTF-8") as caught:
        decode(data, "f")
    assert (caught.value.line, caught.value.column) == (2, 3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "an office document"),
        (b"{\\rtf1 state}", "rich text"),
        (b"a long enough line with a \0 in it", "a zero byte"),
        (b"a\x81", "not valid Windows-1252"),
        (codecs.BOM_UTF16_LE + b"a\0b", "not valid UTF-16"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(ModelError, match=cause):
        decode(data, "f")


def test_a_file_that_cannot_be_read_is_a_model_error(tmp_path):
    (tmp_path / "big").write_text("x" * 11)
    assert read_text(tmp_path / "big", most_bytes=11) == "x" * 11
    with pytest.raises(ModelError, match="larger than the limit of 10 bytes"):
        read_text(tmp_path / "big", most_bytes=10)
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(ModelError, match="cannot read"):
            read_text(path)
