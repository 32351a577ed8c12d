import os
import threading

import pytest

from packtherm.errors import InputError
from packtherm.pack.load import load_pack
from packtherm.text import read_text

TEXT = '# 25 °C\nname = "Zoë"\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_an_editor_saved_it(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_one_legacy_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("温度 ".encode() + b"\xb0C")
    assert read_text(tmp_path / "a") == "温度 °C"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"{\\rtf1\\ansi format = 1}", "rich text"),
        ('# 电池\nname = "电池组"'.encode("gbk"), "line 2 is neither UTF-8"),
        (bytes(range(256)), "binary"),
        (TEXT.encode("utf-16")[:-1], "UTF-16.*damaged"),
    ],
)
def test_what_is_not_text_is_refused_with_its_kind(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_reads_like_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[TEXT.encode()]).start()
    assert read_text(tmp_path / "pipe") == TEXT


def test_an_invisible_character_in_a_pack_file_is_named(tmp_path):
    (tmp_path / "a").write_text("format =\u00a01\n", "utf-8")
    with pytest.raises(InputError, match=r"line 1.*retype the no-break space"):
        load_pack(tmp_path / "a")
