"""Reading text files the way people save them."""

import codecs
from pathlib import Path

from oms.errors import InputError
from oms.helpers import limits

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        limits.check(f"bytes in {path}", path.stat().st_size, limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    data = read_bytes(path)
    try:
        return decode(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, else Latin-1, with line ends as \\n and no-break spaces as spaces."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked_encoding(data))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"byte {error.start} is not valid {encoding}; save the file as UTF-8") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.lstrip("\ufeff").rstrip("\x1a")  # DOS editors end a file with Ctrl-Z


def _unmarked_encoding(data: bytes) -> str:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8-sig"
