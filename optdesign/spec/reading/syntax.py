"""TOML, and the forms close to it that have one meaning. Valid TOML is never changed."""

import json
import re
import tomllib
from collections import Counter
from typing import Any

from optdesign import limits
from optdesign.errors import SpecError, shorten
from optdesign.numerals import NUMERAL, PLAIN_SIGNS, read_decimal

CURLY_DOUBLE, CURLY_SINGLE = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"
_ENDS = r"(?=[^\S\n]{0,80}+(?:[=,.\]}#]|$))"
# Strings and comments. One that is never closed runs to the end, or each of its quotes would start a new scan.
QUOTED = re.compile(
    r'(?P<straight>"""(?:[^\\]|\\[\s\S])*?(?:"{3,5}|\\?\Z)|\'\'\'[\s\S]*?(?:\'{3,5}|\Z)'
    r"""|"(?:[^"\\\n]|\\.)*+"|(?<!\d)'[^'\n]*+')|(?P<comment>#.*)"""
    rf'|["{CURLY_DOUBLE}](?P<double>.*?)["{CURLY_DOUBLE}]{_ENDS}'
    rf"|(?<!\d)['{CURLY_SINGLE}](?P<single>.*?)['{CURLY_SINGLE}]{_ENDS}"
    rf"""|(?P<open>(?:["{CURLY_DOUBLE}]|(?<!\d)['{CURLY_SINGLE}]).*)""",
    re.MULTILINE,
)
HELD = "\0"  # stands for a string or comment while the text around it is mended
_WORDS = r"[^\s.=,\[\]{}\0]++(?: ++[^\s.=,\[\]{}\0]++)*+"
KEY = re.compile(rf"(?:^|(?<=[{{,.]))[ \t]*+({_WORDS})(?=[ \t]*+=|\.[^\n=,]{{0,200}}=)", re.MULTILINE)
HEADER = re.compile(r"^[ \t]*+\[[^\n=,]*+$", re.MULTILINE)
NUMBER = re.compile(
    r"=[ \t]*+([-+.,\d](?:[-+.\d_ '\u2019\u00b7eE%]|,(?=\d))*+|(?i:true|false))(?=[ \t]*+(?:[,}\0]|$))", re.M
)
BARE_WORD = re.compile(r"(?<=[=\[,]) *+([^\W\d][\w-]*+)(?= *+[,\]}])")
MOST_SYNTAX_FAULTS = 10
TOO_MANY_DIGITS = "has a number with thousands of digits. Shorten it."


def parse_toml(text: str) -> dict[str, Any]:
    _check_depth(text)
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError:
        pass
    written, lines = text.split("\n"), mend(text).split("\n")
    faults: list[str] = []
    while True:
        try:
            table = _loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            index = int(found[1]) - 1 if found else _last_opened(lines)
            fault, stand_in = _explain(written[index], lines[index], str(error).split(" (at ")[0])
            faults.append(f"line {index + 1}: {fault}")
            # Read on only past a line that cannot have upset those after it, and only while that is quick.
            if stand_in not in (None, lines[index]) and len(faults) < MOST_SYNTAX_FAULTS and len(text) < 100_000:
                lines[index] = stand_in or ""
                continue
        if faults:
            raise SpecError(*faults)
        return table


def parse_json(text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(table := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise SpecError(f"sets {shorten(repeated)} twice. Remove one.")
        return table

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        raise SpecError(f"line {error.lineno}: the JSON is damaged or cut off ({error.msg}). Save it again.") from None
    except SpecError:
        raise
    except ValueError:
        raise SpecError(TOO_MANY_DIGITS) from None


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare text. Words in a list or table need no quotes, since shells remove them."""
    line = f"value = {text.strip()}"
    _check_depth(line if text.lstrip().startswith(("[", "{")) else "")
    for attempt in (line, mend(line, bare_words=True)):
        try:
            table = _loads(attempt)
        except tomllib.TOMLDecodeError:
            continue
        if len(table) == 1 and not any(match["comment"] for match in QUOTED.finditer(text)):
            return table["value"]
    return text.strip()


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=read_decimal)
    except RecursionError:
        raise too_deep() from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise SpecError(TOO_MANY_DIGITS) from None


def _check_depth(text: str) -> None:
    """tomllib's time and memory grow with the square of a dotted key's length."""
    if any(part.count(".") > limits.TABLE_DEPTH for part in re.split(r"[\n=,]", QUOTED.sub("", text))):
        raise too_deep()


def too_deep() -> SpecError:
    return SpecError(f"has tables or lists nested more than {limits.TABLE_DEPTH} levels deep, which is the limit.")


def mend(text: str, bare_words: bool = False) -> str:
    """Straighten quotes, spaces and signs, and quote each key and number that TOML cannot read. Lines stay in place."""
    held = []

    def hold(match: re.Match[str]) -> str:
        curly = match["double"] if match["double"] is not None else match["single"]
        held.append(match[0] if curly is None else _quoted(curly.strip()))
        return HELD

    bare = QUOTED.sub(hold, text.replace(HELD, "\x01")).translate(PLAIN_SIGNS)
    bare = re.sub(r"(?m)^```\w* *$", "", bare)  # the fence of an example that was copied whole
    bare = NUMBER.sub(lambda match: f"= {_number(match[1].rstrip())}", bare)
    bare = HEADER.sub(lambda header: re.sub(_WORDS, lambda key: _quoted(key[0]), header[0]), bare)
    bare = KEY.sub(lambda key: key[1] if '"' in key[1] else _quoted(key[1]), bare)
    if bare_words:
        bare = BARE_WORD.sub(lambda word: word[1] if word[1] in ("true", "false") else _quoted(word[1]), bare)
    pieces = iter(held)
    return re.sub(HELD, lambda _: next(pieces), bare)


def _number(text: str) -> str:
    if text.isalpha():
        return text.lower()
    return _quoted(text) if NUMERAL.fullmatch(text) and not _is_toml(f"value = {text}") else text


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _is_toml(text: str) -> bool:
    try:
        _loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _last_opened(lines: list[str]) -> int:
    """For a fault at the end of the file: the last line that opens what may be unclosed, else the last with text."""
    filled = [index for index, line in enumerate(lines) if line.strip()] or [0]
    return next((index for index in reversed(filled) if re.search(r"=\s*(\"{3}|'{3})", lines[index])), filled[-1])


def _explain(written: str, line: str, reason: str) -> tuple[str, str | None]:
    """The fault in words; and what to put in the line's place to read on, if it is safe to."""
    quoted = f"`{shorten(written.strip())}`"
    if reason.startswith(("Cannot overwrite", "Duplicate")):
        return f"{quoted} sets a key that is set already. Remove one, or start a new [table] above it.", ""
    if reason.startswith("Cannot declare"):
        return f"{quoted} starts a table that is above already. Join the two.", None
    if _is_toml(line):
        return f"a bracket, comma or quote is missing on or before this line, {quoted}.", None
    if (corrected := _corrected(written.strip())) is not None:
        return f"cannot read {quoted}. Write: {shorten(corrected, 200)}", mend(corrected)
    if re.fullmatch(r"[^=]+=\s*(#.*)?", line):
        return f"{quoted} has no value. Give one, or remove the line.", ""
    return f"cannot read {quoted}: {reason[0].lower()}{reason[1:]}. Write key = value, with text in quotes.", None


def _corrected(line: str) -> str | None:
    guesses = []
    if line.startswith((";", "//", "%")):
        guesses.append("# " + line.lstrip(";/% "))
    elif line.startswith("["):
        guesses.append(line + "]")
    elif len(line) < 1000 and (match := re.fullmatch(r"([\w .-]+?)\s*(?:==|:=|<-|=|:|\t)\s*(\S.*?)[\s;,]*", line)):
        key, value = match.groups()
        uncommented = re.sub(r"\s+(#|//|;).*", "", value)
        if value[0] in "[{":
            texts = [value, BARE_WORD.sub(r' "\1"', value).replace("[ ", "[")]
        else:
            texts = [uncommented, _quoted(value.strip("\"'") if value[0] in "\"'" else uncommented)]
        guesses += [f"{key} = {text}" for text in texts]
    return next((guess for guess in guesses if _is_toml(mend(guess))), None)
