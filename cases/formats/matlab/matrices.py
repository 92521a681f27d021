"""MATLAB's arithmetic, functions and indexing on real matrices, within a budget of work."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Always two-dimensional, of floats or of booleans.
Matrix = NDArray[Any]
#: What stands between the parentheses of `table(…)`. None is a colon.
Subscripts = Sequence[Matrix | None]

#: How many values all of a file's statements may compute, beyond an allowance for the file's size.
MAX_WORK = 25_000_000
# A table has about one value for five characters, so this allows twenty passes over all tables.
_WORK_PER_CHARACTER = 4

_CONSTANTS = {
    "pi": math.pi,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "eps": math.ulp(1.0),
    "true": True,
    "false": False,
    "nargin": 0.0,  # a case is loaded without arguments
}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Any]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_SAME_IN_NUMPY = "sqrt exp log log10 abs sign sin cos tan asin acos atan floor ceil isinf isnan"
_ELEMENTWISE: dict[str, Callable[[Matrix], Any]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY.split()},
    "fix": np.trunc,
    "round": lambda x: np.trunc(x + np.copysign(np.nextafter(0.5, 0), x)),  # halves go away from zero
}
_REDUCTIONS: dict[str, np.ufunc] = {
    "sum": np.add,
    "min": np.fmin,
    "max": np.fmax,
    "any": np.logical_or,
    "all": np.logical_and,
}
_OF_THE_SHAPE: dict[str, Callable[[Matrix], Any]] = {
    "size": lambda x: np.array(x.shape, dtype=float),
    "numel": lambda x: float(x.size),
    "length": lambda x: float(max(x.shape) if x.size else 0),
    "isempty": lambda x: x.size == 0,
}
FUNCTIONS = frozenset({*_CONSTANTS, *_ELEMENTWISE, *_REDUCTIONS, *_OF_THE_SHAPE, "find", "zeros", "ones"})


class NotEvaluatedError(Exception):
    """MATLAB would fail here, or would do something that is not followed. The message is the cause."""


def scalar(value: float) -> Matrix:
    """A number as a 1 × 1 matrix."""
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def is_true(condition: Matrix) -> bool:
    """What `if` makes of a matrix."""
    if np.isnan(condition).any():
        raise NotEvaluatedError("NaN is neither true nor false")
    return bool(condition.size and condition.all())


class Calculator:
    """Does the operations, and refuses one before it would exceed the budget of a file of this length."""

    def __init__(self, n_characters: int) -> None:
        self._work_left = MAX_WORK + _WORK_PER_CHARACTER * n_characters

    def charge(self, n_values: float) -> None:
        """Count values that are about to be computed."""
        if not n_values <= self._work_left:
            raise NotEvaluatedError("the file computes more values than the limit allows")
        self._work_left -= int(n_values)

    def unary(self, operator: str, value: Matrix) -> Matrix:
        """`-value`, `+value` or `~value`."""
        if operator in "~!":
            return self.binary("==", self.binary("|", value, scalar(False)), scalar(False))
        return self.binary(".*", value, scalar(-1.0 if operator == "-" else 1.0))

    def binary(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        """`left operator right`."""
        if operator == "*" and left.size != 1 and right.size != 1:
            if left.shape[1] != right.shape[0]:
                raise NotEvaluatedError(_mismatch(left, right))
            self.charge(max(left.shape[1], 1) * left.shape[0] * right.shape[1])
            return left.astype(float) @ right.astype(float)
        if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
            raise NotEvaluatedError(f"{operator} between matrices is not followed, only .{operator}")
        if operator in ("&&", "||") and not left.size == right.size == 1:
            raise NotEvaluatedError(f"{operator} needs single values")
        if operator[0] in "&|" and (np.isnan(left).any() or np.isnan(right).any()):
            raise NotEvaluatedError("NaN is neither true nor false")
        operator = f".{operator}" if operator in "*/^" else operator
        result = self._pairwise(_OPERATORS[operator], left, right)
        if operator == ".^" and (np.isnan(result) & ~np.isnan(left) & ~np.isnan(right)).any():
            raise NotEvaluatedError("the power is not a real number")
        return result

    def _pairwise(self, function: Callable[[Matrix, Matrix], Any], left: Matrix, right: Matrix) -> Matrix:
        try:
            self.charge(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        except ValueError:
            raise NotEvaluatedError(_mismatch(left, right)) from None
        return np.asarray(function(left.astype(float), right.astype(float)))

    def range(self, start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
        """`start:step:stop`."""
        if not all(value.size == 1 and np.isfinite(value).all() for value in (start, step, stop)):
            raise NotEvaluatedError("a range needs single, finite numbers")
        first, stride, last = (float(value.item()) for value in (start, step, stop))
        # The margin keeps the last value of a range like 0:0.1:0.3, as MATLAB does.
        count = max(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
        self.charge(count)
        return first + stride * np.arange(int(count), dtype=float)[np.newaxis]

    def join(self, parts: Sequence[Matrix], axis: int) -> Matrix:
        """Matrices side by side (axis 1) or one below the other (axis 0)."""
        filled = [part for part in parts if part.size]
        for part in filled:
            if part.shape[1 - axis] != filled[0].shape[1 - axis]:
                raise NotEvaluatedError(_mismatch(filled[0], part))
        self.charge(sum(part.size for part in filled))
        return np.concatenate(filled, axis) if filled else np.zeros((0, 0))

    def call(self, name: str, arguments: Sequence[Matrix]) -> Matrix:
        """One of `FUNCTIONS`."""
        self.charge(sum(argument.size for argument in arguments if name not in _OF_THE_SHAPE))
        match arguments:
            case [] if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
            case [value] if name in _ELEMENTWISE:
                result = np.asarray(_ELEMENTWISE[name](value.astype(float)))
                if (np.isnan(result) & ~np.isnan(value)).any():
                    raise NotEvaluatedError(f"this {name} is not a real number")
                return result
            case [value] if name in _REDUCTIONS and value.size:
                axis = 1 if len(value) == 1 else 0
                values = (value != 0) & ~np.isnan(value) if name == "any" else value.astype(float)
                return np.asarray(_REDUCTIONS[name].reduce(values, axis, keepdims=True))
            case [left, right] if name in ("min", "max"):
                return self._pairwise(_REDUCTIONS[name], left, right)
            case [value] if name in _OF_THE_SHAPE:
                return np.atleast_2d(_OF_THE_SHAPE[name](value))
            case [value, axis_number] if name == "size" and axis_number.tolist() in ([[1]], [[2]]):
                return scalar(float(value.shape[int(axis_number.item()) - 1]))
            case [value] if name == "find":
                found = np.flatnonzero(value.ravel("F")) + 1.0
                return found[np.newaxis] if len(value) == 1 else found[:, np.newaxis]
            case [_] | [_, _] if name in ("zeros", "ones"):
                return self._filled(arguments, float(name == "ones"))
        raise NotEvaluatedError(f"{name} is not followed with these arguments")

    def _filled(self, sizes: Sequence[Matrix], value: float) -> Matrix:
        shape = self.join(sizes, 1).astype(float).ravel()
        if len(shape) not in (1, 2) or not ((shape >= 0) & (shape % 1 == 0)).all():
            raise NotEvaluatedError("a size must be one or two whole numbers")
        self.charge(max(shape[0], 1) * max(shape[-1], 1))
        return np.full((int(shape[0]), int(shape[-1])), value)

    def select(self, matrix: Matrix, subscripts: Subscripts) -> Matrix:
        """`matrix(subscripts)`."""
        positions = self._positions(matrix, subscripts)
        self.charge(math.prod(map(len, positions)))
        if len(positions) == 2:
            return np.asarray(matrix[np.ix_(*positions)])
        picked = np.asarray(matrix.T.flat[positions[0]])
        index = subscripts[0]
        if index is None:
            return picked[:, np.newaxis]
        # A vector keeps its own direction; otherwise the result takes the shape of the index.
        both_vectors = matrix.size > 1 and 1 in matrix.shape and 1 in index.shape
        if both_vectors or index.dtype == bool:
            is_row = len(matrix if both_vectors else index) == 1
            return picked[np.newaxis] if is_row else picked[:, np.newaxis]
        return picked.reshape(index.shape, order="F")

    def assign(self, matrix: Matrix, subscripts: Subscripts, value: Matrix) -> Matrix:
        """The matrix after `matrix(subscripts) = value`: itself, changed in place, unless it has to grow."""
        if matrix.dtype == bool and value.dtype != bool:
            matrix = matrix.astype(float)
        if not matrix.size and any(index is None for index in subscripts):
            raise NotEvaluatedError("the matrix is empty, so : selects nothing")
        positions = self._positions(matrix, subscripts, may_grow=len(subscripts) == 2)
        shape = tuple(map(len, positions))
        self.charge(math.prod(shape))
        is_vector = len(shape) == 1 or (1 in shape and 1 in value.shape)
        if value.size != 1 and value.shape != shape and not (is_vector and value.size == math.prod(shape)):
            raise NotEvaluatedError(f"{value.size} values do not fit {' × '.join(map(str, shape))} places")
        if len(positions) == 1:
            matrix.T.flat[positions[0]] = value.flatten("F")  # a copy, as in x(order) = x the value is the matrix
            return matrix
        needed = [max(size, int(at.max(initial=-1)) + 1) for size, at in zip(matrix.shape, positions, strict=True)]
        if tuple(needed) != matrix.shape:
            self.charge(math.prod(needed))
            matrix = np.pad(matrix, [(0, new - old) for new, old in zip(needed, matrix.shape, strict=True)])
        matrix[np.ix_(*positions)] = value if value.size == 1 else value.reshape(shape).copy()
        return matrix

    def delete(self, matrix: Matrix, subscripts: Subscripts) -> Matrix:
        """The matrix after `matrix(subscripts) = []`."""
        if len(subscripts) != 2 or all(index is not None for index in subscripts):
            raise NotEvaluatedError("only whole rows or columns can be deleted")
        axis = 0 if subscripts[1] is None else 1
        self.charge(matrix.size)
        return np.delete(matrix, self._positions(matrix, subscripts)[axis], axis)

    def _positions(self, matrix: Matrix, subscripts: Subscripts, *, may_grow: bool = False) -> list[Matrix]:
        """The 0-based positions along each axis, or down the columns for a single subscript."""
        if len(subscripts) not in (1, 2):
            raise NotEvaluatedError("a matrix takes one or two subscripts")
        positions: list[Matrix] = []
        for index, size in zip(subscripts, matrix.shape if len(subscripts) == 2 else [matrix.size], strict=True):
            self.charge(size if index is None else index.size)
            if index is None:
                positions.append(np.arange(size))
                continue
            numbers = np.flatnonzero(index.ravel("F")) + 1 if index.dtype == bool else index.ravel("F")
            wrong = ~((numbers >= 1) & (numbers <= (MAX_WORK if may_grow else size)) & (numbers % 1 == 0))
            if wrong.any():
                raise NotEvaluatedError(f"the subscript {numbers[wrong][0]:g} is not a whole number from 1 to {size}")
            positions.append(numbers.astype(np.int64) - 1)
        return positions


def _mismatch(left: Matrix, right: Matrix) -> str:
    return "the sizes {} × {} and {} × {} do not match".format(*left.shape, *right.shape)
