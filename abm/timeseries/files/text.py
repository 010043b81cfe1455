"""Bytes to text, whatever program saved them."""

import codecs
import re

from abm.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("abm.cp1252", _as_cp1252)


def _marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 show."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _check_western(raw: bytes, name: str) -> None:
    """Western text has few special letters in a row. Other code pages, which cannot be told apart, have many."""
    for letters in re.finditer(rb"[\x80-\xff]{5,}", raw[:1_000_000]):
        if "\ufffd" in letters[0].decode("utf-8", "replace")[:-1]:
            line = raw.count(b"\n", 0, letters.start()) + 1
            raise InputError(
                f"{name}, line {line}: this is neither UTF-8 nor Windows' western code page. "
                "Save the file as UTF-8, or give a data file's `encoding`."
            )


def decode_text(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, with plain line ends and no byte-order mark.

    Unless an encoding is stated or marked, it is UTF-8, and bytes that do not fit are in Windows' western code page.
    """
    chosen = encoding or _marked_encoding(raw)
    if not chosen and b"\0" in raw.rstrip(b"\0"):
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(f"{name} is not a text file: line {line} holds a zero byte. Save it as UTF-8 text.")
    if not chosen:
        _check_western(raw, name)
    try:
        text = raw.decode(chosen) if chosen else raw.decode("utf-8", "abm.cp1252")
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: this is not {chosen} text. Save the file as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
