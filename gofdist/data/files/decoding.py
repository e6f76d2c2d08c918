"""From a file's bytes to its text, however it was saved."""

import codecs
import os
import stat
from pathlib import Path

from gofdist.data import limits
from gofdist.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}


def read_bytes(path: str | Path, most: int) -> bytes:
    """Read a file or a pipe of up to `most` bytes, with a plain message for any failure."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            status = os.fstat(file.fileno())
            limits.require(f"bytes in {path}", status.st_size, most)
            content = file.read() if stat.S_ISREG(status.st_mode) else file.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {str(path)!r}.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(path)[:300]!r}: {reason}.") from None
    limits.require(f"bytes in {path}", len(content), most)
    return content


def as_utf8(content: bytes, name: str, encoding: str | None = None) -> tuple[bytes, bool]:
    """Convert text to UTF-8 with Unix line ends, and say if its code page had to be guessed."""
    guessed = False
    if content.startswith(codecs.BOM_UTF8):
        encoding = None
    encoding = _marked_encoding(content) or encoding
    if encoding or not content.isascii():
        try:
            content = content.decode(encoding or "utf-8").replace("\ufeff", "").encode()
        except UnicodeError as error:
            if encoding:
                raise InputError(f"{name} is not valid {encoding} text: {error}.") from None
            # Byte by byte, for a file may be UTF-8 but for a line that was added in Windows.
            text = content.decode("utf-8", "surrogateescape").translate(_AS_WINDOWS_1252)
            content, guessed = text.removeprefix("\ufeff").encode(), True
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if content.endswith((b"\x1a", b"\0")):  # old DOS programs end a file so
        content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(
            f"{name} has a zero byte in line {line}. It is damaged, or is not text, nor in another "
            "format that gofdist reads."
        )
    return content, guessed


def _marked_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32, by a byte order mark or by their zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark shows by the zero half of each digit and delimiter.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 20:
            return encoding
    return None
