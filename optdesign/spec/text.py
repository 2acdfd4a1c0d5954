"""From the bytes of a file to text, however an editor saved it."""

import codecs
import locale
import os
import re
import sys
from pathlib import Path

from optdesign import limits
from optdesign.errors import SpecError

# UTF-32 first, since its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF")
SAVE_AS_TEXT = "Save it as plain text, in UTF-8."


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
            is_json = data.lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"{")  # in any encoding
            limit = limits.RESULT_BYTES if is_json else limits.FILE_BYTES
            data += file.read(limit - limits.FILE_BYTES) if len(data) > limits.FILE_BYTES else b""
    except OSError as error:
        hidden = os.path.isfile(f"{path}.txt")  # Notepad adds .txt, and Windows hides it
        hint = f"Did you mean {path}.txt?" if hidden else "Check the path."
        raise SpecError(f"cannot be read: {error.strerror}. {hint}") from None
    except ValueError:
        raise SpecError("cannot be read, since no file can have this name. Check the path.") from None
    if len(data) > limit:
        raise SpecError(f"is larger than {limit:,} bytes, which is the limit.")
    return data


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, with plain line ends; and its code page, if that had to be guessed."""
    if data.startswith(DOCUMENTS):
        raise SpecError(f"is a Word, Excel or PDF document. {SAVE_AS_TEXT}")
    encoding, guessed = _marked_encoding(data), None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise SpecError(f"starts as {encoding[:6].upper().rstrip('-')} text and is not. {SAVE_AS_TEXT}") from None
        # Windows saves in its own code page. All of them agree on ASCII, which is all that keys and numbers need.
        guessed = locale.getencoding() if sys.platform == "win32" else "cp1252"
        text = data.decode(guessed, errors="replace")
    if "\0" in text:
        raise SpecError(f"is not a text file. {SAVE_AS_TEXT}")
    # Word's line break is a vertical tab, and old editors end a file with Ctrl-Z.
    return re.sub(r"\r+\n|[\r\v\f\x85\u2028\u2029]", "\n", text).rstrip("\x1a"), guessed


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8:  # the high bytes of ASCII, in UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
