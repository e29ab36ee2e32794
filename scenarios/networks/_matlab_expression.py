"""Evaluating MATLAB's arithmetic on real matrices. Nothing here can call anything outside `_FUNCTIONS`."""

import math

import numpy as np

from scenarios.base import Floats, Ints
from scenarios.networks._matlab_tokens import Tokens
from scenarios.schema import MAX_BUSES, MAX_LINES

_MAX_CELLS = 30_000_000  # computed over the whole file, which bounds both time and memory
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def scalar(value: float) -> Floats:
    return np.array([[value]], dtype=float)


class Evaluator:
    """Recursive descent, from the loosest operator to the tightest. Every value is a 2-D array."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Floats | str] = {}  # by dotted name; text and cell arrays are a str
        self._ends: list[int] = []  # what `end` means in each open subscript
        self._cells = 0

    def expression(self, in_matrix: bool = False) -> Floats:
        parts = [self._sum(in_matrix)]
        while len(parts) < 3 and self.tokens.accept(":"):
            parts.append(self._sum(in_matrix))
        return parts[0] if len(parts) == 1 else self._range(parts)

    def subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        """The 0-based rows and columns of `(rows, columns)`."""
        axes = []
        for before, size in zip("(,", shape, strict=True):
            self.tokens.expect(before)
            self._ends.append(size)
            chosen = np.arange(1.0, size + 1) if self.tokens.accept(":") else self.expression().ravel("F")
            self._ends.pop()
            if not np.all((chosen >= 1) & (chosen <= _MAX_CELLS) & (chosen == np.floor(chosen))):
                raise self.tokens.error("a subscript is not a valid row or column number")
            axes.append(chosen.astype(int) - 1)
        self.tokens.expect(")")
        self.spend(axes[0].size * axes[1].size)
        return axes[0], axes[1]

    def matrix_named(self, name: str) -> Floats:
        value = self.variables.get(name, scalar(_CONSTANTS[name]) if name in _CONSTANTS else None)
        if not isinstance(value, np.ndarray):
            raise self.tokens.error(f"{name:.40} is not a known number, table or function")
        self.spend(value.size)
        return value

    def spend(self, cells: float) -> None:
        self._cells += int(min(cells, _MAX_CELLS + 1))
        if self._cells > _MAX_CELLS:
            raise self.tokens.error(f"the file computes more than the limit of {_MAX_CELLS:,} numbers")

    def _range(self, parts: list[Floats]) -> Floats:
        if any(part.size != 1 or not float(part.item()).is_integer() for part in parts):
            raise self.tokens.error("a range needs whole numbers")
        start, stop = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1
        count = max(0, (stop - start) / step + 1) if step else 0
        self.spend(count)
        return start + step * np.arange(int(count), dtype=float)[None]

    def _sum(self, in_matrix: bool) -> Floats:
        tokens, value = self.tokens, self._product(in_matrix)
        # In brackets, [1 -2] is two cells, while [1 - 2] and [1-2] are one.
        while tokens.now.text in ("+", "-") and not (
            in_matrix and tokens.now.spaced and not tokens.ahead.spaced
        ):
            value = self._apply(tokens.take().text, value, self._product(in_matrix))
        return value

    def _product(self, in_matrix: bool) -> Floats:
        value = self._sign() * self._power(in_matrix)
        while self.tokens.now.text in ("*", "/", ".*", "./"):
            value = self._apply(self.tokens.take().text, value, self._sign() * self._power(in_matrix))
        return value

    def _sign(self) -> int:
        sign = 1
        while self.tokens.now.text in ("+", "-"):
            sign *= -1 if self.tokens.take().text == "-" else 1
        return sign

    def _power(self, in_matrix: bool) -> Floats:
        value = self._operand(in_matrix)
        while self.tokens.now.text in ("^", ".^", "'", ".'"):
            mark = self.tokens.take().text
            if mark.endswith("'"):
                value = value.T
            else:
                value = self._apply(mark, value, self._sign() * self._operand(in_matrix))
        return value

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        scalars = (left.size == 1, right.size == 1)
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise self.tokens.error(f"the matrix operation {operator} is not read; did you mean .{operator}?")
        try:
            shape = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise self.tokens.error(f"sizes {left.shape} and {right.shape} do not match") from None
        self.spend(math.prod(shape))
        return _OPERATORS[operator[-1]](left, right)

    def _operand(self, in_matrix: bool) -> Floats:
        tokens = self.tokens
        if tokens.now.kind == "number":
            return scalar(float(tokens.take().text.lower().replace("d", "e")))
        if tokens.accept("["):
            return self._matrix()
        if tokens.now.text == "(":
            return self._parenthesised()
        name = tokens.name()
        called = tokens.now.text == "(" and not (in_matrix and tokens.now.spaced)
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if called and name in _FUNCTIONS and name not in self.variables:
            return _FUNCTIONS[name](self._parenthesised())
        value = self.matrix_named(name)
        if not called:
            return value
        rows, columns = self.subscripts(value.shape)
        if np.any(rows >= value.shape[0]) or np.any(columns >= value.shape[1]):
            raise tokens.error(f"a subscript lies outside {name}, whose size is {value.shape}")
        return value[np.ix_(rows, columns)]

    def _parenthesised(self) -> Floats:
        self.tokens.expect("(")
        value = self.expression()
        self.tokens.expect(")")
        return value

    def _matrix(self) -> Floats:
        tokens = self.tokens
        rows: list[Floats] = []
        while not tokens.accept("]"):
            if tokens.accept(";", "\n") or (row := self._row()) is None:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                raise tokens.error(f"the row has {row.shape[1]} cells, but the first has {rows[0].shape[1]}")
            rows.append(row)
            if len(rows) > MAX_LINES:
                raise tokens.error(f"the table is beyond the limit of {MAX_BUSES} buses or {MAX_LINES} lines")
        return np.vstack(rows) if rows else np.empty((0, 0))

    def _row(self) -> Floats | None:
        tokens, cells = self.tokens, []
        while tokens.now.text not in (";", "\n", "]"):
            cells.append(self.expression(in_matrix=True))
            if not (tokens.accept(",") or tokens.now.spaced or tokens.now.text in (";", "\n", "]")):
                raise tokens.unexpected()
        cells = [cell for cell in cells if cell.size]
        if len({cell.shape[0] for cell in cells}) > 1:
            raise tokens.error("the row's parts differ in height")
        return np.hstack(cells) if cells else None
