"""Vector arithmetic for the fit, in forms that use the processor's wide registers.

The compiler vectorises neither a plain sum nor a call to the C library unless it may reorder
operations. These fix the order by hand, so they are fast and give the same bits on any machine.
"""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gofdist.arrays import Floats, Ints
from gofdist.numerics.compiled import borrowing, inlined, kernel
from gofdist.numerics.lanes import folded, spread

WIDE = 16  # numbers in a vector
_LN2_HIGH = 0.6931471803691238  # log 2 to 32 bits, so that its whole multiples are exact
_LN2_LOW = 1.9082149292705877e-10  # the rest of it
_WHOLE = 2.0**52  # added to a small number, it rounds that to a whole one
_ATANH_SERIES = tuple(2 / power for power in range(23, 0, -2))


def _sums_of_products(typing: Any, products: Any) -> Any:
    """For each tuple of arrays, the sum of their entries' products, with a running sum per lane.

    They share one pass, which is as long as the very first array.
    """
    kinds = [kind for factors in products for kind in factors]
    if any(kind.layout != "C" or kind.dtype != types.float64 for kind in kinds):
        return None
    sums = types.UniTuple(types.float64, len(products))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, word = ir.VectorType(ir.DoubleType(), WIDE), ir.IntType(64)
        zeros, unpack = ir.Constant(lanes, [0.0] * WIDE), partial(cgutils.unpack_tuple, builder)
        arrays = [
            [
                context.make_array(kind)(context, builder, array)
                for kind, array in zip(factors, unpack(given), strict=True)
            ]
            for factors, given in zip(products, unpack(arguments[0]), strict=True)
        ]
        running = [cgutils.alloca_once_value(builder, zeros) for _ in arrays]

        def add(place: Any, read: Any) -> None:
            for factors, total in zip(arrays, running, strict=True):
                starts = [builder.bitcast(array.data, lanes.as_pointer()) for array in factors]
                product = reduce(builder.fmul, [read(builder.gep(at, [place])) for at in starts])
                builder.store(builder.fadd(builder.load(total), product), total)

        rounds, rest = (op(arrays[0][0].nitems, word(WIDE)) for op in (builder.udiv, builder.urem))
        with cgutils.for_range(builder, rounds) as loop:
            add(loop.index, lambda address: builder.load(address, align=8))
        bits = builder.trunc(builder.sub(builder.shl(word(1), rest), word(1)), ir.IntType(WIDE))
        mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WIDE))
        others = [cgutils.int32_t(8), mask, zeros]
        kind = ir.FunctionType(lanes, [lanes.as_pointer(), *(other.type for other in others)])
        name = f"llvm.masked.load.v{WIDE}f64.p0"
        masked = cgutils.get_or_insert_function(builder.module, kind, name)
        add(rounds, lambda address: builder.call(masked, [address, *others]))
        ends = [folded(builder, builder.load(total), 1) for total in running]
        numbers = [builder.extract_element(end, cgutils.int32_t(0)) for end in ends]
        return context.make_tuple(builder, sums, numbers)

    return sums(products), generate


sums_of_products: Any = intrinsic(_sums_of_products)


@intrinsic
def subtract_and_project(
    typing: Any, matrix: Any, amounts: Any, row: Any, direction: Any, start: Any, out: Any
) -> Any:
    """`matrix -= outer(row, amounts)`, and then `out = start + direction @ matrix`.

    It works on the first len(out) columns, a multiple of WIDE, and keeps their sums in registers.
    """
    if any(array.layout != "C" for array in (matrix, amounts, row, direction, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.DoubleType(), WIDE)
        table, taken, steps, gains, sums = (
            context.make_array(signature.args[at])(context, builder, arguments[at])
            for at in (0, 1, 2, 3, 5)
        )
        height, length = cgutils.unpack_tuple(builder, table.shape)

        def vector_at(array: Any, place: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [place]), lanes.as_pointer())

        running = cgutils.alloca_once(builder, lanes)
        zero, wide = length.type(0), length.type(WIDE)
        with cgutils.for_range_slice(builder, zero, sums.nitems, wide) as (first, _):
            amount = builder.load(vector_at(taken, first), align=8)
            builder.store(spread(builder, arguments[4], WIDE), running)
            with cgutils.for_range(builder, height) as loop:
                step = spread(builder, builder.load(builder.gep(steps.data, [loop.index])), WIDE)
                gain = spread(builder, builder.load(builder.gep(gains.data, [loop.index])), WIDE)
                place = vector_at(table, builder.add(builder.mul(loop.index, length), first))
                left = builder.fsub(builder.load(place, align=8), builder.fmul(amount, step))
                builder.store(left, place, align=8)
                total = builder.fadd(builder.load(running), builder.fmul(gain, left))
                builder.store(total, running)
            builder.store(builder.load(running), vector_at(sums, first), align=8)
        return context.get_dummy_value()

    return types.none(matrix, amounts, row, direction, types.float64, out), generate


@intrinsic
def _float_from_bits(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def _bits_of_float(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@borrowing
def total_of(values: Floats) -> float:
    return sums_of_products(((values,),))[0]


@borrowing
def dot(first: Floats, second: Floats) -> float:
    return sums_of_products(((first, second),))[0]


@borrowing
def weighted_dot(first: Floats, weights: Floats, second: Floats) -> float:
    return sums_of_products(((first, weights, second),))[0]


@borrowing
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@borrowing
def combine(rows: Floats, amounts: Floats, out: Floats) -> None:
    """`out = amounts @ rows`, two rows at a time, which halves the passes."""
    first = len(rows) % 2
    for i in range(len(out)):
        out[i] = amounts[0] * rows[0, i] if first else 0.0
    for j in range(first, len(rows), 2):
        one, other = amounts[j], amounts[j + 1]
        for i in range(len(out)):
            out[i] += one * rows[np.uint64(j), i] + other * rows[np.uint64(j + 1), i]


@borrowing
def multiply(first: Floats, second: Floats, product: Floats) -> None:
    for i in range(len(product)):
        product[i] = first[i] * second[i]


@kernel
def filled(size: int, value: float) -> Floats:
    """As `np.full`: one compilation for what it, `np.zeros` and `np.ones` each compile anew."""
    values = np.empty(size)
    for i in range(size):
        values[i] = value
    return values


@borrowing
def copy_into(target: Floats, source: Floats) -> None:
    """As `target[:] = source`, which takes numba seconds to compile."""
    for i in range(len(target)):
        target[i] = source[i]


@borrowing
def take_into(target: Floats, source: Floats, places: Ints) -> None:
    """As `target[:] = source[places]`."""
    for i in range(len(target)):
        target[i] = source[np.uint64(places[i])]


@inlined
def lesser_odds(eta: float) -> tuple[float, float]:
    """exp(-|eta|) as a numerator and a denominator, since every caller has a division to make.

    It is Pade's approximant, good to the last bit or two, and 0 where it would underflow.
    """
    size = abs(eta) if abs(eta) < 700.0 else 700.0
    shifted = size * (1 / _LN2_HIGH) + _WHOLE  # whose last bits are the number of halvings
    halvings = shifted - _WHOLE
    rest = (halvings * _LN2_HIGH - size) + halvings * _LN2_LOW
    square = rest * rest
    even = 1 + square * (5 / 44 + square * (1 / 792 + square * (1 / 665280)))
    odd = rest * (1 / 2 + square * (1 / 66 + square * (1 / 15840)))
    scale: float = _float_from_bits((1023 - _bits_of_float(shifted)) << 52)  # type: ignore[call-arg]
    return (even + odd) * scale if size < 700.0 else 0.0, even - odd


@inlined
def log_one_plus(numerator: float, denominator: float) -> float:
    """log(1 + numerator / denominator), for a ratio between 0 and 1."""
    is_halved = numerator > (math.sqrt(2) - 1) * denominator  # which keeps the series short
    less = denominator if is_halved else 0.0
    ratio = (numerator - less) / (2.0 * denominator + numerator + less)
    square = ratio * ratio
    fourth, odd, even = square * square, _ATANH_SERIES[0], _ATANH_SERIES[1]
    for pair in range(1, 6):  # two short sums, which the compiler unrolls where it would not one
        odd = odd * fourth + _ATANH_SERIES[2 * pair]
        even = even * fourth + _ATANH_SERIES[2 * pair + 1]
    return (odd * square + even) * ratio + (math.log(2) if is_halved else 0.0)
