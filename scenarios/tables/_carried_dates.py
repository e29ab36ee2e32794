"""Dates that stand only on a day's first row, as merged cells and printed reports leave them."""

from collections import Counter

from scenarios.tables._numbers import is_number
from scenarios.tables._stamps import is_stamp, split_stamp
from scenarios.tables._table_file import SAMPLE_ROWS, Row


def with_dates_carried(rows: list[Row], notes: list[str]) -> list[Row]:
    """The rows, each with its date, if most lack it. One blank among dated rows is a fault, and stays."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS] if any(map(is_number, cells))]
    dates = [(n, i) for n, cells in enumerate(sample) for i, cell in enumerate(cells[:8]) if _date(cell)]
    for column, count in Counter(i for _, i in dates).most_common():
        first = sample[next(n for n, i in dates if i == column)]
        beside = next((i for i, cell in enumerate(first) if i != column and is_stamp(cell)), column + 1)
        if sum(_continues(cells, column, beside) for cells in sample) >= max(count, 2):
            notes.append("rows without a date take the one above them")
            return _carried(rows, column, beside)
        if 2 * count > len(sample):
            break
    return rows


def _date(cell: str) -> str:
    stamp = split_stamp(cell)
    return stamp.date if stamp else ""


def _continues(cells: list[str], column: int, beside: int) -> bool:
    """Whether the row has no date, but a time of day in its place or a time or a period beside it."""
    own, other = (cells[i] if i < len(cells) else "" for i in (column, beside))
    if own in ("", '"'):
        return is_stamp(other) or other.isdigit()
    return is_stamp(own) and not _date(own)


def _carried(rows: list[Row], column: int, beside: int) -> list[Row]:
    filled, date = [], ""
    for line, cells in rows:
        if date and _continues(cells, column, beside):
            cells = [*cells[:column], f"{date} {cells[column]}".strip('" '), *cells[column + 1 :]]
        elif column < len(cells):
            date = _date(cells[column]) or date
        filled.append((line, cells))
    return filled
