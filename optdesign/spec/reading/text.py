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
# What a word looks like in each: Cyrillic in one case; Hangul; Chinese characters; those, or kana.
PAGES = {
    "cp1251": re.compile(r"\W*(?:[\u0400-\u042f]?[\u0430-\u045f]+|[\u0400-\u042f]+)\W*"),
    "euc_kr": re.compile(r"[ -~\uac00-\ud7a3]+"),
    "gb2312": re.compile(r"[ -~\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+"),
    "cp932": re.compile(r"[ -~\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+"),
}
SAVE_AS_TEXT = "Save it as plain text, in UTF-8."


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The limit is by default that of a spec, or of a saved result."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
            is_json = data.lstrip(b"\0\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"{")  # in any encoding
            limit = limit or (limits.RESULT_BYTES if is_json else limits.FILE_BYTES)
            if (size := os.fstat(file.fileno()).st_size) <= limit and len(data) > limits.FILE_BYTES:
                data += file.read(limit - limits.FILE_BYTES)
    except OSError as error:
        hidden = os.path.isfile(f"{path}.txt")  # Notepad adds .txt, and Windows hides it
        hint = f"Did you mean {path}.txt?" if hidden else "Check the path."
        raise SpecError(f"cannot be read: {error.strerror}. {hint}") from None
    except ValueError:
        raise SpecError("cannot be read, since no file can have this name. Check the path.") from None
    if max(size, len(data)) > limit:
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
        guessed = _code_page(data)
        text = data.decode(guessed, errors="replace")
    if "\0" in text:
        raise SpecError(f"is not a text file. {SAVE_AS_TEXT}")
    # Word's line break is a vertical tab, and old editors end a file with Ctrl-Z.
    return re.sub(r"\r+\n|[\r\v\f\x85\u2028\u2029]", "\n", text).rstrip("\x1a"), guessed


def _code_page(data: bytes) -> str:
    """A guess. All code pages agree on ASCII, which is all that keys and numbers need."""
    if sys.platform == "win32" and (own := locale.getencoding()) not in ("cp1252", "cp65001"):
        return own
    sample = data[:50_000].rpartition(b"\n")[0] or data[:50_000]
    words = re.findall(rb"[@-~\x80-\xff]+", sample)
    foreign = [word for word in words if len(re.findall(rb"[\x80-\xff]", word)) > max(2, len(word) / 2)]
    if not foreign:  # Western languages accent a letter here and there
        return "cp1252"
    for page, plausible in PAGES.items():
        text = b" ".join(foreign).decode(page, errors="replace")
        if "\ufffd" not in text and all(plausible.fullmatch(word) for word in text.split()):
            return page
    return "cp1252"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8:  # the high bytes of ASCII, in UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
