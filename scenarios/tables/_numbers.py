"""Numbers as people write them: either decimal mark, thousands marks, units, and marks for "no value".

A column is handled as one string with a cell on each line, so that millions of cells stay quick.
"""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from scenarios.base import Floats

_MISSING = r"[-\u2013\u2014.?*]+|n[/.]?[aed]\.?|nan|null|none|missing|#[a-z/0]+[!?]?"
_UNIT = r" ?(%|[kmg]?wh?|pu)"
_NUMBER = re.compile(rf"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?({_UNIT})?", re.IGNORECASE)
_LINES = re.IGNORECASE | re.MULTILINE
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_OTHER_MARK = {".": ",", ",": "."}


class CellError(Exception):
    """A cell that is no number, by its row in the column."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row, self.cause = row, cause


def is_missing(cell: str) -> bool:
    return not cell or re.fullmatch(_MISSING, cell, re.IGNORECASE) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


class NumberColumn:
    """A column's cells, cleaned. Its decimal mark may take the other columns to settle."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.text, self.unit = "\n".join(cells), ""
        if self.text.count("\n") >= len(cells):
            self.text = "\n".join(cell.replace("\n", "?") for cell in cells)
        if re.search(r"[^\d.,\n]|^\.+$", self.text, re.ASCII | re.MULTILINE):
            self._clean()

    def _clean(self) -> None:
        text = unicodedata.normalize("NFKC", self.text).replace("\u2212", "-")
        text = re.sub(rf"^({_MISSING})$", "", text, flags=_LINES)
        for match in re.finditer(rf"(?<=\d){_UNIT}$", text, _LINES):
            self.unit = self.unit or match[1].lower()
            if match[1].lower() != self.unit:
                raise CellError(text.count("\n", 0, match.start()), f"is not in {self.unit} like those above")
        text = re.sub(rf"(?<=\d){_UNIT}$", "", text, flags=_LINES) if self.unit else text
        self.text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)

    def evident_mark(self) -> str | None:
        """The decimal mark, if some cell can be read in only one way."""
        votes = dict.fromkeys(".,", 0)
        for mark in votes:
            if mark in self.text:
                m = re.escape(mark)
                decimal = rf"^(?!{_GROUPED % m}$)[^{m}\n]*{m}\d*(?:e[-+]?\d+)?$"
                votes[mark] += len(re.findall(decimal, self.text[:100_000], _LINES)) or bool(
                    re.search(decimal, self.text, _LINES)
                )
                votes[_OTHER_MARK[mark]] += bool(re.search(rf"\d{m}\d{{3}}{m}\d{{3}}$", self.text, _LINES))
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None

    def has_hundreds(self) -> bool:
        return re.search(r"^\d{3}$", self.text, re.MULTILINE) is not None

    def likely_mark(self, separator: str, hundreds_elsewhere: bool) -> tuple[str, str]:
        """The decimal mark where every marked cell is like 1.234, and a note if that is a judgement.

        `hundreds_elsewhere` says that another column in the same unit has whole numbers like 987.
        """
        match = re.search(r"^.*([.,]).*$", self.text, re.MULTILINE)
        if match is None:
            return ".", ""
        cell, mark, row = match[0], match[1], self.text.count("\n", 0, match.start())
        one_digit = re.search(r"^\d[.,]", self.text, re.MULTILINE)
        if (one_digit and self.has_hundreds()) or mark == separator:  # 987 next to 1.012
            return _OTHER_MARK[mark], f"{cell} was read as {cell.replace(mark, '')}"
        if separator == ";" or (mark == "." and separator in ("\t", "|")):
            if one_digit and hundreds_elsewhere:
                raise CellError(
                    row,
                    f"may mean {cell.replace(mark, '')}, as another column has whole hundreds; "
                    f"remove the thousands marks, or write {cell}0 if it is a decimal",
                )
            return mark, f"{cell} was read as a decimal, not as {cell.replace(mark, '')}"
        if mark == ".":
            return mark, ""
        raise CellError(
            row, "may have a decimal or a thousands comma; save it with decimal points and no thousands marks"
        )

    def values(self, decimal_mark: str) -> Floats:
        """[row], NaN where the cell holds no value."""
        point, grouped = re.escape(decimal_mark), _GROUPED % re.escape(_OTHER_MARK[decimal_mark])
        number = rf"(?:(?:[-+]?\d+|{grouped})(?:{point}\d*)?|[-+]?{point}\d+)(?:e[-+]?\d+)?"
        if bad := re.search(rf"^(?!(?:{number})?$)", self.text, _LINES | re.ASCII):
            row = self.text.count("\n", 0, bad.start())
            if re.fullmatch(r"-?\d+[.,]\d+", self.text.split("\n")[row]):
                raise CellError(row, f"does not have the decimal mark {decimal_mark!r} of the other cells")
            raise CellError(row, "is not a number; correct it, or leave the cell empty")
        cells = self.text.replace(_OTHER_MARK[decimal_mark], "").replace(",", ".").split("\n")
        values = np.array([float(cell or "nan") for cell in cells])
        if (huge := np.abs(values) > 1e15).any():
            raise CellError(int(huge.argmax()), "is too large to be a power")
        return values
