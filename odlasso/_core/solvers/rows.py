"""Adding up rows of a matrix, which is most of what a window costs after BLAS."""

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel


@inner_kernel
def subtract_rows(
    result: Floats, start: Floats, matrix: Floats, rows: Ints, multiples: Floats, size: int
) -> None:
    """result = start − Σ multiples[i] · matrix[rows[i]], for the first ``size`` of them."""
    if size == 0:
        for j in range(len(result)):
            result[j] = start[j]
    # Four at a time, so that the result is read and written a quarter as often.
    for i in range(0, size, 4):
        a, b, c, d = i, min(i + 1, size - 1), min(i + 2, size - 1), min(i + 3, size - 1)
        row_a, row_b, row_c, row_d = (
            matrix[rows[a]],
            matrix[rows[b]],
            matrix[rows[c]],
            matrix[rows[d]],
        )
        w_a, w_b, w_c, w_d = (
            multiples[a],
            multiples[b] * (b > a),
            multiples[c] * (c > b),
            multiples[d] * (d > c),
        )
        if size <= 2:
            for j in range(len(result)):
                result[j] = start[j] - (w_a * row_a[j] + w_b * row_b[j])
        elif i == 0:
            for j in range(len(result)):
                result[j] = start[j] - (
                    w_a * row_a[j] + w_b * row_b[j] + w_c * row_c[j] + w_d * row_d[j]
                )
        else:
            for j in range(len(result)):
                result[j] -= w_a * row_a[j] + w_b * row_b[j] + w_c * row_c[j] + w_d * row_d[j]
