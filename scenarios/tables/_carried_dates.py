"""Dates that stand only on a day's first row, as merged cells and printed reports leave them."""

import re
from collections import Counter

from scenarios.tables._numbers import is_number
from scenarios.tables._stamps import is_stamp, split_stamp
from scenarios.tables._table_file import SAMPLE_ROWS, Row


def with_dates_carried(rows: list[Row], notes: list[str]) -> list[Row]:
    """The rows, each with its date, if most lack it. One blank among dated rows is a fault, and stays."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS] if any(map(is_number, cells))]
    dates = [(n, i) for n, cells in enumerate(sample) for i, cell in enumerate(cells[:8]) if _date(cell)]
    for column, count in Counter(i for _, i in dates).most_common():
        first = next(n for n, i in dates if i == column)
        beside = _time_of_day(sample[first : first + 2], column)
        if sum(_continues(cells, column, beside) for cells in sample) >= max(count, 2):
            notes.append("rows without a date take the one above them")
            return _carried(rows, column, beside)
        if 2 * count > len(sample):
            break
    return rows


def _time_of_day(rows: list[list[str]], column: int) -> int:
    """The column with a time in a day's first row, or else the nearest that counts up to its second."""
    clocks = (i for i, cell in enumerate(rows[0]) if i != column and is_stamp(cell))
    pairs = enumerate(zip(map(_period, rows[0]), map(_period, rows[-1]), strict=False))
    counting = (i for i, (one, two) in pairs if one is not None and two is not None and abs(two - one) == 1)
    return next(clocks, min(counting, key=lambda i: abs(i - column - 0.1), default=column + 1))


def _period(cell: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,4})([.,]0*)?", cell)
    return int(match[1]) if match else None


def _date(cell: str) -> str:
    stamp = split_stamp(cell)
    return stamp.date if stamp else ""


def _continues(cells: list[str], column: int, beside: int) -> bool:
    """Whether the row has no date, but a time of day in its place or a time or a period beside it."""
    own, other = (cells[i] if i < len(cells) else "" for i in (column, beside))
    if own in ("", '"'):
        return is_stamp(other) or _period(other) is not None
    return is_stamp(own) and not _date(own)


def _carried(rows: list[Row], column: int, beside: int) -> list[Row]:
    filled, date = [], ""
    for line, cells in rows:
        if date and _continues(cells, column, beside):
            cells = cells + [""] * (column + 1 - len(cells))  # a row may end at its last value
            cells[column] = f"{date} {cells[column]}".strip('" ')
        elif column < len(cells):
            date = _date(cells[column]) or date
        filled.append((line, cells))
    return filled
