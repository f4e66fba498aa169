import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import InputError
from service.files.text import decode, read_text, stream_lines
from service.files.writing import check_outputs, replacing, write_text

JAPANESE = ["配水池 12.5", "東1,3", "ﾎﾟﾝﾌﾟ1", "表示,能力", "第１配水場\u3000流量（m3/h）", "高台"]
WESTERN = ["Château d'été", "Größe (m³/h), 20 °C, µg/L", "Cost (€/m)", "Smith’s “main” – 12", "Ñandú, AÇÃO", "ÜBER"]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
SAVED = [(text, each) for text in JAPANESE for each in ("cp932", *UNICODE)] + [(text, "cp1252") for text in WESTERN]


class Trickle(io.BytesIO):
    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def read1(self, _):
        return self.read(self.size)


@pytest.mark.parametrize(("text", "encoding"), SAVED)
def test_the_encoding_is_told_from_the_bytes(text, encoding):
    assert decode(f"time,name\r\n{text}\r".encode(encoding) + bytes(101)) == f"time,name\n{text}\n"


@given(st.sampled_from(SAVED), st.sampled_from(["\n", "\r", "\r\n"]), st.integers(1, 40))
def test_a_stream_gives_the_same_lines_however_it_is_cut(saved, line_end, size):
    data = f"time,name{line_end}{line_end}{saved[0]}{line_end}end\x1a".encode(saved[1])
    assert list(stream_lines(Trickle(data, size))) == ["time,name\n", "\n", f"{saved[0]}\n", "end"]


@pytest.mark.parametrize(("text", "encoding"), [("北1", "cp932"), ("高台配水", "gbk"), ("Насосная", "cp1251")])
def test_an_encoding_in_doubt_must_be_named(text, encoding):
    data = f"id\n{text}\n".encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        decode(data)
    assert decode(data, encoding) == decode(f"id\n{text}\n".encode(), encoding) == f"id\n{text}\n"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (random.Random(1).randbytes(3000), None, "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", None, "Save it as .xlsx"),
        (b"\xef\xbb\xbfa\nb\ncaf\xe9\n", None, "line 3: this is not utf-8"),
        (b"caf\xe9\n", "klingon", "not an encoding"),
    ],
    ids=["junk", "xls", "mixed", "name"],
)
def test_what_cannot_be_read_says_why(tmp_path, data, encoding, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=f"file.*{message}"):
        read_text(tmp_path / "file", encoding)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path, message in ((tmp_path / "gone", "gone: there is no such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_text(path)


def test_a_write_that_fails_leaves_the_old_file_alone(tmp_path):
    write_text(path := tmp_path / "out.csv", "old")
    with pytest.raises(InputError, match="No space left"), replacing(path) as file:
        file.write("half")
        raise OSError(28, "No space left on device")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_link_is_written_through_and_permissions_stay(tmp_path):
    (target := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    write_text(link, "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["no/out"], "folder is missing"), (["."], "a folder"), (["twin"], "overwrite"), (["a", "a"], "overwrite")],
)
def test_a_bad_output_is_refused_beforehand(tmp_path, names, message):
    (source := tmp_path / "in").touch()
    (tmp_path / "twin").hardlink_to(source)
    with pytest.raises(InputError, match=message):
        check_outputs([tmp_path / name for name in names], [source, None])
