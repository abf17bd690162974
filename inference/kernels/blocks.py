"""Moving lanes to and from blocks: contiguous (rows, width) arrays of float64 or uint32."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from osmc.inference.arrays import Floats
from osmc.inference.kernels.compiling import inline, instruction
from osmc.inference.kernels.lanes import (
    FLOATS,
    I32,
    I64,
    SHORT_WORDS,
    SINGLES,
    WIDTH,
    emit_call,
    emit_first,
    emit_halves,
    emit_splat,
)

BUFFER_LENGTH = 16
SPAN = BUFFER_LENGTH * WIDTH
"""The particles that a buffer holds."""
_ALIGNMENT = 4

Buffer = Any
"""In a kernel's annotations: `BUFFER_LENGTH` lanes values on the stack, read as `buffer[i]`."""


def _buffer_of(lanes: Any) -> Callable[[], Buffer]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(lanes), size=BUFFER_LENGTH)

    return instruction(lambda _: (types.CPointer(lanes)(), codegen))


float_buffer, single_buffer, word_buffer = map(_buffer_of, (FLOATS, SINGLES, SHORT_WORDS))


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """A row's address, its length, and what is left of it. A lone row serves for every row."""
    block = context.make_array(signature.args[0])(context, builder, values[0])
    rows, width = cgutils.unpack_tuple(builder, block.shape)
    row = builder.select(builder.icmp_signed("==", rows, I64(1)), I64(0), values[1])
    return builder.gep(block.data, [builder.mul(row, width)]), width, builder.sub(width, values[2])


def _lanes_of(block: Any) -> Any:
    """The lanes that a block is made of, or None if it is no block."""
    kinds = {types.float64: FLOATS, types.uint32: SHORT_WORDS}
    return kinds.get(block.dtype) if block.ndim == 2 and block.layout == "C" else None


@instruction
def load(_: Any, block: Any, row: Any, start: Any) -> Any:
    """block[row, start:start + WIDTH], broadcast as in NumPy, and padded with block[row, 0]."""
    lanes = _lanes_of(block)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, width, left = _locate(context, builder, signature, values)
        vector = context.get_value_type(lanes)
        address = builder.bitcast(builder.gep(base, [values[2]]), vector.as_pointer())
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, I64(WIDTH))) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=_ALIGNMENT), result)
            with part:
                padding = emit_splat(builder, builder.load(base))
                builder.store(padding, result)
                with builder.if_then(builder.icmp_signed(">", width, I64(1)), likely=False):
                    arguments = [address, I32(_ALIGNMENT), emit_first(builder, left), padding]
                    name = f"llvm.masked.load.v{WIDTH}{vector.element.intrinsic_name}.p0"
                    builder.store(emit_call(builder, name, vector, arguments), result)
        return builder.load(result)

    return (lanes(block, types.intp, types.intp), codegen) if lanes else None


def _emit_partial_store(builder: Any, x: Any, address: Any, count: Any) -> None:
    # AMD's masked stores are very slow before AVX-512, and rows of 200 or 1,000 end on a half.
    with builder.if_else(builder.icmp_signed("==", count, I64(WIDTH // 2))) as (half, other):
        with half:
            low = emit_halves(builder, x)[0]
            builder.store(low, builder.bitcast(address, low.type.as_pointer()), align=_ALIGNMENT)
        with other:
            arguments = [x, address, I32(_ALIGNMENT), emit_first(builder, count)]
            name = f"llvm.masked.store.v{WIDTH}{x.type.element.intrinsic_name}.p0"
            emit_call(builder, name, ir.VoidType(), arguments)


@instruction
def store(_: Any, block: Any, row: Any, start: Any, x: Any) -> Any:
    """block[row, start:start + WIDTH] = x, without the lanes past the row's end."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, _, left = _locate(context, builder, signature, values)
        address = builder.bitcast(builder.gep(base, [values[2]]), values[3].type.as_pointer())
        is_whole = builder.icmp_signed(">=", left, I64(WIDTH))
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(values[3], address, align=_ALIGNMENT)
            with part:
                _emit_partial_store(builder, values[3], address, left)
        return context.get_dummy_value()

    signature = types.none(block, types.intp, types.intp, x)
    return (signature, codegen) if x == _lanes_of(block) else None


def _emit_picks(builder: Any, source: Any, indices: Any, out: Any) -> None:
    for index in map(I64, range(WIDTH)):
        origin = builder.zext(builder.load(builder.gep(indices, [index])), I64)
        builder.store(builder.load(builder.gep(source, [origin])), builder.gep(out, [index]))


def _emit_permutes(builder: Any, source: Any, width: Any, indices: Any, out: Any) -> None:
    """AVX-512 picks any 8 of 16 neighbours at once, far faster than its own gather instruction."""
    eight, last = ir.VectorType(ir.DoubleType(), 8), builder.trunc(builder.sub(width, I64(16)), I32)

    def eight_at(pointer: Any, index: Any, kind: Any) -> Any:
        return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())

    bases = []
    for half in 0, 8:
        lowest = builder.load(builder.gep(indices, [I64(half)]))
        bases.append(builder.select(builder.icmp_unsigned("<", lowest, last), lowest, last))
    vector = ir.VectorType(I32, WIDTH)
    halves = vector([0] * 8 + [WIDTH] * 8)
    starts = builder.shuffle_vector(*(emit_splat(builder, base) for base in bases), halves)
    offsets = builder.sub(builder.load(eight_at(indices, I64(0), vector), align=4), starts)
    far = builder.bitcast(builder.icmp_unsigned(">", offsets, vector(15)), ir.IntType(WIDTH))
    is_near = builder.icmp_unsigned("==", far, far.type(0))
    with builder.if_else(is_near, likely=True) as (
        near,
        rest,
    ):
        with near:
            for half, base in zip((0, 8), bases, strict=True):
                window = builder.gep(source, [builder.zext(base, I64)])
                low, high = (builder.load(eight_at(window, I64(i), eight), align=8) for i in (0, 8))
                which = ir.VectorType(I32, 8)(list(range(half, half + 8)))
                picks = builder.shuffle_vector(offsets, offsets, which)
                arguments = [low, builder.zext(picks, ir.VectorType(I64, 8)), high]
                picked = emit_call(builder, "llvm.x86.avx512.vpermi2var.pd.512", eight, arguments)
                builder.store(picked, eight_at(out, I64(half), eight), align=8)
        with rest:
            _emit_picks(builder, source, indices, out)


@instruction
def take(_: Any, source: Any, indices: Any, start: Any, out: Any) -> Any:
    """out[span] = source[indices[span]] for the `WIDTH` places from `start`, which must all exist.

    The arrays are single rows. It is quickest when the indices climb slowly, as parents do.
    """

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin, picks, target = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 3)
        )
        spans = [builder.gep(array.data, [values[2]]) for array in (picks, target)]
        if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
            _emit_permutes(builder, origin.data, origin.nitems, *spans)
        else:
            _emit_picks(builder, origin.data, *spans)
        return context.get_dummy_value()

    return types.none(source, indices, types.intp, out), codegen


@instruction
def number(_: Any, out: Any, buffer: Any, index: Any, first: Any) -> Any:
    """out[buffer[index]] = first, first + 1 and so on, in order, in a single row of words."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.make_array(out)(context, builder, values[0]).data
        places = builder.bitcast(builder.gep(values[1], [values[2]]), I32.as_pointer())
        for lane in range(WIDTH):
            place = builder.zext(builder.load(builder.gep(places, [I64(lane)])), I64)
            value = builder.add(builder.trunc(values[3], I32), I32(lane))
            builder.store(value, builder.gep(target, [place]))
        return context.get_dummy_value()

    return types.none(out, buffer, types.intp, types.intp), codegen


@instruction
def flat(_: Any, block: Any) -> Any:
    """The same memory as a block of one row."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(block)(context, builder, values[0])
        view.shape = cgutils.pack_array(builder, [I64(1), view.nitems])
        return view._getvalue()

    return (block(block), codegen) if _lanes_of(block) else None


@inline
def filled(block: Floats, at: int) -> int:
    """How much of a buffer a row fills, from column `at` on."""
    return min(BUFFER_LENGTH, (int(block.shape[1]) - at + WIDTH - 1) // WIDTH)


@inline
def changes(block: Floats, row: int, start: int) -> bool:
    """In a walk along each row in turn, whether `load` may differ from the one before."""
    rows, width = len(block), int(block.shape[1])
    return (width > 1) | ((start == 0) & ((row == 0) | (rows > 1)))
