"""SIMD vectors for kernels: a row of float32 values, or lanes, that acts as one number.

Arithmetic acts on each lane, and a plain number stands for the same value in all. So one equation
serves for a number and for lanes. They are LLVM's vectors, which it fits to any processor.

A row is several of the processor's own registers wide, so independent instructions are interleaved
and none waits for the one before it. The compiler's own vectoriser does not lay a loop out so.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # mypy cannot see that it drops the first argument

WIDE, NARROW = 64, 16
TILE = 8  # `transpose_tile` moves this many values to each of `NARROW` lanes


class Lanes(types.Type):
    def __init__(self, width: int, kind: Any = types.float32) -> None:
        self.width, self.kind = width, kind
        super().__init__(f"{width} lanes of {kind}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        each = manager.lookup(lanes.kind).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(each, lanes.width))


def _shuffled(builder: Any, a: Any, b: Any, places: Any) -> Any:
    """Return the values at `places` of `a` followed by `b`."""
    order = ir.Constant(ir.VectorType(cgutils.int32_t, len(places)), list(places))
    return builder.shuffle_vector(a, b, order)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(lanes)(ir.Undefined)
    value = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return _shuffled(builder, first, first, [0] * lanes.width)


def _define(function: Any, emit: Callable[..., Any], gives: Any = types.float32) -> None:
    """Have an operator take lanes on either side."""

    def typer(a: Any, b: Any) -> Lanes | None:
        widths = {side.width for side in (a, b) if isinstance(side, Lanes)}
        return Lanes(widths.pop(), gives) if len(widths) == 1 else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, sides = Lanes(signature.return_type.width), zip(args, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *side, lanes) for side in sides))

    type_callable(function)(lambda context: typer)
    for sides in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *sides)(lower)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), types.boolean)
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), types.boolean)
type_callable(abs)(lambda context: lambda a: a if isinstance(a, Lanes) else None)


@lower_builtin(abs, Lanes)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bits, whole = as_bits(builder, args[0])
    return builder.bitcast(builder.and_(bits, whole(0x7FFFFFFF)), args[0].type)


def as_bits(builder: Any, value: Any) -> tuple[Any, Any]:
    """Return a float32 or lanes as integers with the same bits, and the LLVM type of those."""
    count = getattr(value.type, "count", None)
    whole = ir.VectorType(cgutils.int32_t, count) if count else cgutils.int32_t
    return builder.bitcast(value, whole), whole


@intrinsic
def pick(typing_context: Any, condition: Any, a: Any, b: Any) -> Any:
    """Return `a if condition else b`, with no branch to mispredict, and no masked store."""
    if not isinstance(condition, Lanes):
        kind = typing_context.unify_types(a, b)
        return kind(types.boolean, kind, kind), lambda _c, builder, _s, args: builder.select(*args)
    lanes = Lanes(condition.width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sides = zip(args[1:], signature.args[1:], strict=True)
        return builder.select(args[0], *(_as_lanes(context, builder, *s, lanes) for s in sides))

    return lanes(condition, a, b), emit


@intrinsic
def filled(typing_context: Any, value: Any, width: Any) -> Any:
    """Return lanes that all hold `value`. `width` must be a compile-time constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value)
    return lanes(value, width), lambda c, builder, _s, a: _as_lanes(c, builder, a[0], value, lanes)


def _reduction(combine: Callable[..., Any]) -> Any:
    """Make an intrinsic that folds all lanes into one number, half of them at a time."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = args[0]
        while half := left.type.count // 2:
            a, b = (_shuffled(builder, left, left, range(i, i + half)) for i in (0, half))
            left = combine(builder, a, b)
        return builder.extract_element(left, cgutils.int32_t(0))

    return intrinsic(lambda typing_context, lanes: (types.float32(lanes), emit))


largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
total = _reduction(ir.IRBuilder.fadd)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    assert kind.dtype == types.float32 and kind.layout == "C", kind
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(ir.FloatType(), width)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@intrinsic
def read(typing_context: Any, array: Any, index: Any, width: Any) -> Any:
    """Load a constant `width` of values from a flat `index` on. Bounds are not checked."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _address(context, builder, array, args[0], args[1], lanes.width), align=4
        )

    return lanes(array, types.intp, width), emit


@intrinsic
def write(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store lanes from a flat `index` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], _address(context, builder, array, args[0], args[1], lanes.width), align=4
        )

    return types.void(array, types.intp, lanes), emit


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start fetching an element into the L2 cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(
            _address(context, builder, array, args[0], args[1], 1), cgutils.voidptr_t
        )
        flags = [cgutils.int32_t(flag) for flag in (0, 2, 1)]  # read, keep fairly near, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])

    return types.void(array, types.intp), emit


@intrinsic
def transpose_tile(typing_context: Any, source: Any, first: Any, stride: Any) -> Any:
    """Transpose a tile: lane `j` of the `i`-th result is the value at `first + j × stride + i`."""
    half = TILE // 2
    zips = [  # the first halves of two tiles' rows in turn, and then their second halves
        [at + start + i // 2 + NARROW * (i % 2) for at in (0, TILE) for i in range(TILE)]
        for start in (0, half)
    ]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def run(lane: int) -> Any:
            index = builder.add(args[1], builder.mul(args[2], cgutils.intp_t(lane)))
            return builder.load(_address(context, builder, source, args[0], index, TILE), align=4)

        rows = [_shuffled(builder, run(i), run(i + TILE), range(NARROW)) for i in range(TILE)]
        for _ in range(TILE.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [_shuffled(builder, a, b, places) for a, b in pairs for places in zips]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(Lanes(NARROW), TILE)(source, types.intp, types.intp), emit


@intrinsic
def align_stack(typing_context: Any) -> Any:
    """Call this in a kernel with more lanes than registers, so that those spilled are aligned.

    LLVM aligns them only if something else on the stack asks for it.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        slot = cgutils.alloca_once(builder, cgutils.int8_t)
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)

    return types.void(), emit
