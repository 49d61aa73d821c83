"""Reading a NumPy array inside a kernel from its address alone, `id(array)`.

One kernel can then be given any number of arrays, of any rank. The layout is that of NumPy's public
`PyArrayObject`, on which every compiled extension relies. Nothing here checks a bound.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

DATA, RANK, DIMENSIONS, STRIDES = (object.__basicsize__ // 8 + field for field in range(4))
"""Positions among an array object's 64-bit words. The rank is its word's low half."""


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def words_at(typing_context: Any, address: Any) -> Any:
    """The 64-bit integers from an address on."""
    return types.CPointer(types.int64)(types.int64), _pointer


@intrinsic
def floats_at(typing_context: Any, address: Any) -> Any:
    """The floats from an address on."""
    return types.CPointer(types.float64)(types.int64), _pointer
