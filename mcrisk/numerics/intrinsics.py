"""Machine operations that numba does not expose. They work inside kernels only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def bit_cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The code of an intrinsic that reads its argument's bits as its result's type."""
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(typing_context: Any, number: Any) -> Any:
    """A float's 64 bits as an unsigned integer."""
    return types.uint64(types.float64), bit_cast


@intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    """The float that has these 64 bits."""
    return types.float64(types.uint64), bit_cast


@intrinsic
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice between two floats that never becomes a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), generate


@intrinsic
def reverse_bits(typing_context: Any, word: Any) -> Any:
    """A 32-bit word with its bits in the opposite order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), generate


@intrinsic
def trailing_zeros(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a 64-bit word that is not 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate


def _multiply_add(builder: Any, *operands: Any) -> Any:
    kind = operands[0].type
    signature = ir.FunctionType(kind, [kind] * 3)
    return builder.call(
        builder.module.declare_intrinsic("llvm.fmuladd", [kind], signature), operands
    )


@intrinsic
def horner(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[i]·xⁱ by Horner's rule: the fewest operations, in one long chain."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *terms, total = (
            context.cast(builder, term, coefficients.dtype, x)
            for term in cgutils.unpack_tuple(builder, arguments[1])
        )
        for term in reversed(terms):
            total = _multiply_add(builder, total, arguments[0], term)
        return total

    return x(x, coefficients), generate


@intrinsic
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[i]·xⁱ by Estrin's scheme, whose short dependency chains suit SIMD."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, packed = arguments
        terms = [builder.extract_value(packed, i) for i in range(len(coefficients))]
        while len(terms) > 1:
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [
                _multiply_add(builder, pair[1], power, pair[0]) if len(pair) == 2 else pair[0]
                for pair in pairs
            ]
            power = builder.fmul(power, power)
        return terms[0]

    return types.float64(types.float64, coefficients), generate
