"""Opening a case or network file, however an editor saved it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from scenarios.base._input_error import InputError

MAX_FILE_BYTES = 20_000_000
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


def source_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "no file can have this name"
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    if not content:
        raise InputError(f"{path}: is empty")
    return content


def source_text(path: Path) -> str:
    """The text in any Unicode encoding. Bytes of a legacy code page, harmless in comments, become U+FFFD."""
    content = source_bytes(path)
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\n\ufeff", "\n")


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:  # its words are meant for the file's author
        if "\xa0" in text:  # no-break spaces, from text copied out of a web page
            return parse_toml(text.replace("\xa0", " "), path)
        raise InputError(f"{path}: is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path}: is not valid TOML: a number is too long, or brackets nest too deeply"
        ) from None
    if _UNDECODED in repr(table):
        rows = enumerate(text.split("\n"), start=1)
        line = next((f", line {n}" for n, row in rows if _UNDECODED in row.split("#")[0]), "")
        raise InputError(f"{path}{line}: has text in an unknown encoding; save the file as UTF-8")
    return table


def _syntax_hint(text: str, error: str) -> str:
    found = re.search(r"at line (\d+)", error)
    row = text.split("\n")[int(found[1]) - 1].split("#")[0] if found else ""
    hints = {
        _UNDECODED: "save the file as UTF-8",
        r"=\s*-?\d+,\d+\s*$": "write numbers with a decimal point",
        r'"[^"]*\\': "write paths with forward slashes",
        r"[\u2018-\u201f]": "use straight quotes",
        r"[\u2000-\u2015\u202f\u2212]": "retype the line's typographic space or dash",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, row)), "")
