"""CSV tables in which no text can become a spreadsheet's formula."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios.base import published

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the columns, without the index, as UTF-8. Numbers keep every digit; NaN is an empty cell."""
    table = frame.rename(columns=_inert)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, frame.iloc[:, position].astype(object).map(_inert))
    with published(path) as file:
        # With both characters in the line ending, a cell that holds either one is quoted.
        table.to_csv(file, index=False, encoding="utf-8", lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    """A leading apostrophe makes a spreadsheet show the cell as text."""
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return cell
