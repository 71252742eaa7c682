"""Small symmetric systems, held row by row in flat memory with ``WIDTH`` floats to a row."""

from numba import float64

from pvfast.simd.aliases import Memory
from pvfast.simd.compiler import inlined, outlined
from pvfast.simd.memory import address_of, pointer

WIDTH = 14


@inlined
def factor(matrix: Memory, size: int) -> bool:
    """Replace the lower triangle by L and 1/D of L·D·Lᵀ, and tell whether it is positive definite."""
    for row in range(size):
        here = row * WIDTH
        for column in range(row):
            value = matrix[here + column]
            for k in range(column):
                value -= matrix[here + k] * matrix[column * WIDTH + k]
            matrix[here + column] = value
        pivot = original = matrix[here + row]
        for k in range(row):
            scaled = matrix[here + k] * matrix[k * WIDTH + k]
            pivot -= scaled * matrix[here + k]
            matrix[here + k] = scaled
        if not pivot > 1e-15 * original:
            return False
        matrix[here + row] = 1.0 / pivot
    return True


@inlined
def substitute(matrix: Memory, size: int, vector: Memory) -> None:
    """Solve a factored system in place."""
    for row in range(size):
        for k in range(row):
            vector[row] -= matrix[row * WIDTH + k] * vector[k]
    for row in range(size - 1, -1, -1):
        vector[row] *= matrix[row * WIDTH + row]
        for k in range(row + 1, size):
            vector[row] -= matrix[k * WIDTH + row] * vector[k]


@outlined
def solve_in_place(matrix: Memory, size: int, vector: Memory) -> bool:
    """Solve a positive definite system, of which the lower triangle is given, or return False."""
    if not factor(matrix, size):
        return False
    substitute(matrix, size, vector)
    return True


@inlined
def invert(matrix: Memory, size: int, inverse: Memory) -> bool:
    """Write the inverse of a matrix, which is factored on the way, and tell whether it has one."""
    definite = factor(matrix, size)
    for k in range(size):
        column = pointer(address_of(inverse) + 8 * WIDTH * k, float64)
        for other in range(size):
            column[other] = 1.0 if other == k else 0.0
        substitute(matrix, size, column)
    return definite
