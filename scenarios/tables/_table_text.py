"""The text of a table in whatever encoding it was saved.

A wrong guess of a legacy code page can garble a header, but never a digit.
"""

import json
import re
import unicodedata

from scenarios.base import InputError


def decode_table(data: bytes, notes: list[str]) -> str:
    encoding = json.detect_encoding(data)  # by the byte-order mark, or by where the zero bytes are
    try:
        text = data.decode(encoding, errors="strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        notes.append("the text is not UTF-8 and was read as Windows-1252")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # joined files keep their marks; loggers pad the end
    if not text.strip():
        raise InputError("the file is empty")
    if len(re.findall(r"[\x00-\x08]", text[:4096])) > len(text[:4096]) / 100:
        raise InputError("this is binary data, not a CSV, TSV or xlsx table")
    if re.match(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{])", text):
        raise InputError("this is HTML, XML or JSON, not a table; save it as CSV or .xlsx")
    return text


def plain(header: str) -> str:
    """Lower-case words and numbers, without accents or punctuation."""
    text = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text.replace("%", " percent ")
    )
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))
    return re.sub(r"\b([kmg]) (?=wh?\b)", r"\1", text)  # K Wh is one word
