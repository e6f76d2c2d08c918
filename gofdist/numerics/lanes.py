"""Eight numbers at a time, in the processor's vector registers, for use within kernels.

Arithmetic works lane by lane, and a plain number stands for itself in every lane. A comparison
gives a whole number with a bit for each lane. The lanes are the same on every machine, however wide
its registers are, so the results are too. Nothing here checks an array's bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from gofdist.numerics.instructions import intrinsic

LANES = 8
_INDEX = ir.IntType(32)
# Each operator's instruction for whole numbers, and for floats.
_ARITHMETIC = {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "and_": ("and_", None),
    "or_": ("or_", None),
    "lshift": ("shl", None),
    "rshift": ("ashr", None),
}
_COMPARISONS = {"lt": "<", "ge": ">=", "ne": "!="}


class Lanes(types.Type):
    """numba's type for a vector of `count` whole numbers or floats."""

    def __init__(self, number: Any, count: int = LANES) -> None:
        self.number, self.count = number, count
        super().__init__(f"Lanes({number} x {count})")

    def vector(self) -> Any:
        element = ir.DoubleType() if self.number == types.float64 else ir.IntType(64)
        return ir.VectorType(element, self.count)

    def filled(self, context: Any, builder: Any, kind: Any, value: Any) -> Any:
        """A value of the type `kind` as such a vector: a plain number goes into every lane."""
        if kind == self:
            return value
        return spread(builder, context.cast(builder, value, kind, self.number), self.count)

    def operate(self, name: str, builder: Any, first: Any, second: Any) -> Any:
        """Emit the instruction of the operator `name`, on two such vectors."""
        if name in _ARITHMETIC:
            for_whole, for_floats = _ARITHMETIC[name]
            instruction = for_floats if self.number == types.float64 else for_whole
            return getattr(builder, instruction)(first, second)  # type: ignore[arg-type]
        bits = builder.icmp_signed(_COMPARISONS[name], first, second)
        return builder.zext(builder.bitcast(bits, ir.IntType(self.count)), ir.IntType(64))


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector())


def _define(name: str) -> None:
    """Teach numba the operator `name`, for lanes on either side of it or on both."""

    def result(first: Any, second: Any) -> Any:
        lanes = first if isinstance(first, Lanes) else second
        if not isinstance(lanes, Lanes):
            return None
        return lanes if name in _ARITHMETIC else types.int64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, Lanes))
        given = zip(signature.args, values, strict=True)
        first, second = (lanes.filled(context, builder, kind, value) for kind, value in given)
        return lanes.operate(name, builder, first, second)

    type_callable(getattr(operator, name))(lambda context: result)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(getattr(operator, name), *kinds)(generate)


for _name in (*_ARITHMETIC, *_COMPARISONS):
    _define(_name)

_WHOLE = Lanes(types.int64)
_PAIRS = Lanes(types.float64, 2 * LANES)  # two floats in each lane


def _picked(builder: Any, vector: Any, places: Any, other: Any = None) -> Any:
    """A new vector of the numbers at `places`, which count through `vector` and then `other`."""
    mask = ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def spread(builder: Any, number: Any, count: int) -> Any:
    """A vector that holds `number` so many times."""
    empty = ir.Constant(ir.VectorType(number.type, count), None)
    return _picked(builder, builder.insert_element(empty, number, _INDEX(0)), [0] * count)


def folded(builder: Any, sums: Any, count: int) -> Any:
    """Add a vector's halves until `count` sums remain."""
    while (half := sums.type.count // 2) >= count:
        sums = builder.fadd(*(_picked(builder, sums, range(at, at + half)) for at in (0, half)))
    return sums


def _called(builder: Any, name: str, vector: Any) -> Any:
    """Call the LLVM function `name`, which takes a vector and returns one of the same type."""
    kind = ir.FunctionType(vector.type, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


def _address(context: Any, builder: Any, kind: Any, item: Any, of: Any) -> Any:
    """A pointer, to the type `of`, for an `item` that is an array and a place in it.

    An array of two dimensions must have two columns, and the place is then a row.
    """
    array, place = item
    data = context.make_array(kind)(context, builder, array).data
    if kind.ndim == 2:
        place = builder.shl(place, place.type(1))
    return builder.bitcast(builder.gep(data, [place]), of.as_pointer())


@intrinsic
def read(typing: Any, array: Any, first: Any) -> Any:
    """Eight whole numbers from `first` on, or eight rows of an array of pairs of floats."""
    lanes = _PAIRS if array.ndim == 2 else _WHOLE

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, lanes.vector()), align=8)

    return lanes(array, types.intp), generate


@intrinsic
def write(typing: Any, array: Any, first: Any, lanes: Any) -> Any:
    """Store lanes from `first` on, as `read` would find them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[:2], lanes.vector())
        builder.store(values[2], address, align=8)

    return types.void(array, types.intp, lanes), generate


@intrinsic(prefer_literal=True)
def read_records(typing: Any, records: Any, first: Any, backwards: Any) -> Any:
    """Read eight records of a whole number and two floats. Returns the numbers, and the pairs.

    `backwards`, which must be a constant, reverses their order.
    """
    both = types.Tuple([_WHOLE, _PAIRS])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = ir.VectorType(ir.IntType(64), 3 * LANES)
        words = builder.load(_address(context, builder, records, values[:2], run), align=8)
        order = range(0, 3 * LANES, 3)[:: -1 if backwards.literal_value else 1]
        pairs = _picked(builder, words, [start + field for start in order for field in (1, 2)])
        # Or arithmetic would be done before the picking, on whole numbers read as tiny floats.
        fence = f"llvm.arithmetic.fence.v{2 * LANES}f64"
        pairs = _called(builder, fence, builder.bitcast(pairs, _PAIRS.vector()))
        parts = _picked(builder, words, order), pairs
        return context.make_tuple(builder, both, parts)

    if isinstance(backwards, types.BooleanLiteral):
        return both(records, types.intp, backwards), generate
    return None


@intrinsic
def gather(typing: Any, array: Any, places: Any, first: Any) -> Any:
    """The whole numbers at eight of `places`, or the pairs of the records there.

    By single loads, which most processors do faster than their own instruction for this.
    """
    lanes = _PAIRS if isinstance(array.dtype, types.Record) else _WHOLE

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, parts = ir.IntType(64), []
        listed = _address(context, builder, places, values[1:], word)
        for lane in range(LANES):
            place = builder.load(builder.gep(listed, [_INDEX(lane)]))
            item = _address(context, builder, array, (values[0], place), word)
            item = builder.gep(item, [_INDEX(int(lanes == _PAIRS))])
            part = ir.VectorType(lanes.vector().element, lanes.count // LANES)
            parts.append(builder.load(builder.bitcast(item, part.as_pointer()), align=8))
        while len(parts) > 1:
            joined = range(2 * parts[0].type.count)
            parts = [
                _picked(builder, parts[at], joined, parts[at + 1]) for at in range(0, len(parts), 2)
            ]
        return parts[0]

    return lanes(array, places, types.intp), generate


@intrinsic
def pairs_of(typing: Any, first: Any, second: Any) -> Any:
    """Eight of the same pair."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = cgutils.pack_array(builder, values)
        vector = ir.Constant(ir.VectorType(ir.DoubleType(), 2), None)
        for at in range(2):
            vector = builder.insert_element(vector, builder.extract_value(pair, at), _INDEX(at))
        return _picked(builder, vector, [0, 1] * LANES)

    return _PAIRS(types.float64, types.float64), generate


@intrinsic
def sum_of_pairs(typing: Any, pairs: Any) -> Any:
    """The sum of the pairs' first numbers, and that of their second."""
    both = types.UniTuple(types.float64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = folded(builder, values[0], 2)
        parts = [builder.extract_element(sums, _INDEX(at)) for at in range(2)]
        return context.make_tuple(builder, both, parts)

    return both(pairs), generate


@intrinsic
def clip(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for sign, limit in zip("<>", values[1:], strict=True):
            limit = _WHOLE.filled(context, builder, types.int64, limit)
            vector = builder.select(builder.icmp_signed(sign, vector, limit), limit, vector)
        return vector

    return _WHOLE(_WHOLE, types.int64, types.int64), generate


@intrinsic
def count_ones(typing: Any, lanes: Any) -> Any:
    """How many bits are set, in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _called(builder, f"llvm.ctpop.v{LANES}i64", values[0])

    return _WHOLE(_WHOLE), generate
