"""A small matrix times the rows of a tile.

BLAS repacks the matrix on every call, cannot work in place and multiplies a triangle's zeros. For
the matrices of a simulation that takes up to three times as long as the kernel here.
"""

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers, aligned_empty
from mcrisk.numerics.jit import borrowing_kernel
from mcrisk.numerics.lanes import LANES, load, multiply_add, repeated, store

_BAND = 6  # rows of the result at once: on AVX2 their sums fill twelve of the sixteen registers
_PANEL = 4 * LANES  # columns that are copied together, and then stay in the first cache
_MAX_ENTRIES = 2**17  # a larger matrix leaves the cache, and BLAS blocks it better


class RowMixer:
    """A matrix, laid out to be applied many times by one thread."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        rows, columns = matrix.shape
        self._suits_kernel = min(rows, columns) > 1 and matrix.size <= _MAX_ENTRIES
        if self._suits_kernel:
            padded = np.zeros((rows + -rows % _BAND, columns))
            padded[:rows] = matrix
            self._bands = padded.reshape(-1, _BAND, columns).swapaxes(1, 2).copy()
            used = np.count_nonzero(self._bands, axis=2) > 0
            self._spans = np.array([used.argmax(axis=1), columns - used[:, ::-1].argmax(axis=1)])
            self._panel = aligned_empty(columns, _PANEL)

    def apply(self, rows: Floats, out: Floats) -> None:
        """Write matrix·rows to `out`, which may be `rows` itself."""
        whole_vectors = rows.shape[1] % LANES == 0
        if self._suits_kernel and whole_vectors and rows.flags.c_contiguous:
            _mix(self._bands, self._spans, rows, out, self._panel)
        else:
            np.matmul(self._matrix, rows, out=out)


@borrowing_kernel
def _mix(bands: Floats, spans: Integers, rows: Floats, out: Floats, panel: Floats) -> None:
    """`bands[band, column, row]` is the matrix, and each band is 0 outside its span of columns."""
    height, width = out.shape
    for start in range(0, width, _PANEL):
        count = min(_PANEL, width - start)
        for row in range(len(rows)):
            for i in range(0, count, LANES):
                store(panel, row * _PANEL + i, load(rows, row * width + start + i))
        for band in range(len(bands)):
            top = band * _BAND
            for i in range(0, count, LANES):
                a = b = c = d = e = f = repeated(0.0)
                for column in range(np.uint64(spans[0, band]), np.uint64(spans[1, band])):
                    x, weights = load(panel, np.int64(column) * _PANEL + i), bands[band, column]
                    a = multiply_add(repeated(weights[0]), x, a)
                    b = multiply_add(repeated(weights[1]), x, b)
                    c = multiply_add(repeated(weights[2]), x, c)
                    d = multiply_add(repeated(weights[3]), x, d)
                    e = multiply_add(repeated(weights[4]), x, e)
                    f = multiply_add(repeated(weights[5]), x, f)
                sums = a, b, c, d, e, f
                for row in range(_BAND):
                    if top + row < height:
                        store(out, (top + row) * width + start + i, sums[row])
