"""Telling a text file's encoding from its bytes."""

import codecs
import re

from models.errors import InputError

NAME_THE_ENCODING = (
    "Save the file as UTF-8, or name its encoding with --encoding, or with the key encoding under [model]."
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096  # in which the NULs of UTF-16 are counted

# Byte patterns that the one code page is full of, and that the other hardly ever makes.
_JAPANESE = re.compile(
    rb"(?:[\x81-\x98][\x40-\x7e\x80-\xfc]){2}"  # two common characters in a row
    rb"|[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x98]"  # a first byte that Western text has no use for
    rb"|\x93(?![^\n]*\x94)"  # what would be a quotation that never ends
    rb"|(?<![\x80-\xff])[\xa6-\xdf](?:[\xa6-\xdf]{2})+(?![\x80-\xff])"  # half-width kana; Chinese comes in pairs
)
_NOT_JAPANESE = re.compile("[\x80\ue000-\uf8ff]")  # what Python's cp932 makes of bytes that have no character
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\xbf]")  # the latter is a scrap of UTF-8
# Read as Shift-JIS, a curly quote or a dash begins a common kanji. After a letter, it is punctuation.
_LONE_KANJI = re.compile(rb"(?<![A-Za-z\x80-\xff])[\x8a\x8c\x8e\x91-\x97]")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the NULs that UTF-16 puts beside every Latin letter."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:_SAMPLE_BYTES].rstrip(b"\0")
    excess = sample[1::2].count(0) - sample[::2].count(0)
    if 10 * abs(excess) > len(sample) and abs(excess) > 1:
        return "utf-16-le" if excess > 0 else "utf-16-be"
    return None


def unmarked_encoding(lines: bytes, named: str | None = None) -> str:
    """For whole lines with no mark. Valid UTF-8 beats `named`, since one option serves all of a command's files."""
    if named:
        _check_name(named)
    if _decoded(lines, "utf-8") is not None:
        return "utf-8"
    if named:
        return named
    as_japanese = _decoded(lines, "cp932")
    may_be_japanese = as_japanese is not None and not _NOT_JAPANESE.search(as_japanese)
    may_be_western = _decoded(lines, "cp1252") is not None and not _NOT_WESTERN.search(lines)
    if may_be_japanese and (_JAPANESE.search(lines) or (_LONE_KANJI.search(lines) and not may_be_western)):
        return "cp932"
    if may_be_japanese and _LONE_KANJI.search(lines):
        raise InputError("its encoding could be Shift-JIS (cp932) or Western (cp1252)", cure=NAME_THE_ENCODING)
    if may_be_western:
        return "cp1252"
    raise InputError("its encoding cannot be told from its bytes", cure=NAME_THE_ENCODING)


def _check_name(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f'"{encoding}" is not an encoding', cure="Use a name such as cp932 or cp1252.") from None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
