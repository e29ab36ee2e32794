"""Arrays of affine expressions, with NumPy's operators and broadcasting.

The commitment has another shape in every slot, and cvxpy took longer to compile it than HiGHS to solve it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scenarios.base import Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """Each entry is `constant + sum(factors * x[unknowns])` over the terms, in the order of their writing."""

    unknowns: Ints  # [term, ...]
    factors: Floats  # [term, ...]
    constant: Floats  # [...]

    __array_ufunc__ = None  # an array on the left leaves the operation to this class

    @classmethod
    def of(cls, value: "Affine | ArrayLike") -> "Affine":
        if isinstance(value, Affine):
            return value
        constant = np.asarray(value, float)
        return cls(np.empty((0, *constant.shape), int), np.empty((0, *constant.shape)), constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def at(self, x: Floats) -> Floats:
        """Its value, for all the unknowns."""
        return (self.factors * x[self.unknowns]).sum(axis=0) + self.constant

    def __getitem__(self, key: Any) -> "Affine":
        of_terms = (slice(None), *np.index_exp[key])
        return Affine(self.unknowns[of_terms], self.factors[of_terms], np.asarray(self.constant[key]))

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        other = Affine.of(other)
        constant = np.asarray(self.constant + other.constant)
        left, right = self._spread(constant.shape), other._spread(constant.shape)
        unknowns = np.concatenate([left.unknowns, right.unknowns])
        return Affine(unknowns, np.concatenate([left.factors, right.factors]), constant)

    def __mul__(self, factor: ArrayLike) -> "Affine":
        constant = np.asarray(self.constant * np.asarray(factor))
        spread = self._spread(constant.shape)
        return Affine(spread.unknowns, spread.factors * np.asarray(factor), constant)

    def __neg__(self) -> "Affine":
        return Affine(self.unknowns, -self.factors, -self.constant)

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self + -Affine.of(other)

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int | None = None) -> "Affine":
        if axis is None:
            return Affine(self.unknowns.ravel(), self.factors.ravel(), np.asarray(self.constant.sum()))
        constant = np.asarray(self.constant.sum(axis))
        shape = (len(self.unknowns) * self.shape[axis], *constant.shape)
        order = (0, axis + 1, *(k for k in range(1, self.unknowns.ndim) if k != axis + 1))
        unknowns, factors = self.unknowns.transpose(order), self.factors.transpose(order)
        return Affine(unknowns.reshape(shape), factors.reshape(shape), constant)

    def __matmul__(self, vector: ArrayLike) -> "Affine":
        return (self * vector).sum(axis=len(self.shape) - 1)

    def __rmatmul__(self, array: ArrayLike) -> "Affine":
        """A vector times anything, or a matrix times a vector."""
        array = np.asarray(array)
        if array.ndim == 2:
            return self[None, :] @ array
        return (self * array.reshape(-1, *[1] * (len(self.shape) - 1))).sum(axis=0)

    def __le__(self, other: "Affine | ArrayLike") -> "Row":
        return Row(self - other)

    def __ge__(self, other: "Affine | ArrayLike") -> "Row":
        return Row(Affine.of(other) - self)

    def equals(self, other: "Affine | ArrayLike") -> "Row":
        return Row(self - other, exact=True)

    def _spread(self, shape: tuple[int, ...]) -> "Affine":
        """Broadcast to that shape."""
        if shape == self.shape:
            return self
        padded = (len(self.unknowns), *[1] * (len(shape) - len(self.shape)), *self.shape)
        zeros = np.zeros(shape, int)
        unknowns, factors = self.unknowns.reshape(padded) + zeros, self.factors.reshape(padded) + zeros
        return Affine(unknowns, factors, self.constant + zeros)


@dataclass(frozen=True, eq=False)
class Row:
    """An array of constraints: `excess` is at most 0, or if `exact`, just 0."""

    excess: Affine
    exact: bool = False
