"""The explicit inverse of a small dense matrix, and its updates by the Sherman-Morrison formula.

The matrix is the top left `size` by `size` corner of its array.
"""

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import leaf_routine, subroutine


@subroutine
def invert(matrix: Floats, size: int) -> bool:
    """Gauss-Jordan elimination in place, with partial pivoting. False if it is singular."""
    swaps, lead = np.empty(size, np.int64), np.empty(size)
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            if abs(matrix[row, step]) > abs(matrix[best, step]):
                best = row
        pivot, swaps[step] = matrix[best, step], best
        if not abs(pivot) > 1e-200:
            return False
        matrix[best, step] = 1.0
        for column in range(size):
            lead[column] = matrix[best, column] / pivot
        for column in range(size):
            matrix[best, column] = matrix[step, column]
        for row in range(size):
            factor, matrix[row, step] = matrix[row, step], 0.0
            add_multiple(matrix[row, :size], -factor, lead)
        for column in range(size):
            matrix[step, column] = lead[column]
    for step in range(size - 1, -1, -1):
        other = swaps[step]
        for row in range(size):
            matrix[row, step], matrix[row, other] = matrix[row, other], matrix[row, step]
    return True


@leaf_routine
def replace_column(inverse: Floats, size: int, column: int, new: Floats) -> None:
    """Update the inverse when a column of the matrix becomes `new`."""
    own, pivot = inverse[column, :size], dot(inverse[column, :size], new)
    for place in range(size):
        own[place] /= pivot
    for other in range(size):
        if other != column:
            add_multiple(inverse[other, :size], -dot(inverse[other, :size], new), own)


@leaf_routine
def replace_row(inverse: Floats, size: int, row: int, product: Floats) -> None:
    """Update the inverse when a row of the matrix changes, given (new row) @ inverse."""
    for other in range(size):
        entry = inverse[other, row] / product[row]
        add_multiple(inverse[other, :size], -entry, product)
        inverse[other, row] = entry


@leaf_routine
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for entry in range(len(first)):
        total += first[entry] * second[entry]
    return total


@leaf_routine
def add_multiple(total: Floats, multiple: float, row: Floats) -> None:
    for entry in range(len(total)):
        total[entry] += multiple * row[entry]
