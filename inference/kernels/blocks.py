"""Moving lanes to and from blocks: contiguous (rows, width) arrays of float64."""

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
    SINGLES,
    WIDTH,
    emit_call,
    emit_first,
    emit_splat,
)

BUFFER_LENGTH = 16

Buffer = Any
"""In a kernel's annotations: `BUFFER_LENGTH` lanes values on the stack, read as `buffer[i]`."""


def _buffer_of(lanes: Any) -> Callable[[], Buffer]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(lanes), size=BUFFER_LENGTH)

    return instruction(lambda _: (types.CPointer(lanes)(), codegen))


float_buffer, single_buffer = _buffer_of(FLOATS), _buffer_of(SINGLES)


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """A row's address, its length, and what is left of it. A lone row serves for every row."""
    block = context.make_array(signature.args[0])(context, builder, values[0])
    rows, width = cgutils.unpack_tuple(builder, block.shape)
    row = builder.select(builder.icmp_signed("==", rows, I64(1)), I64(0), values[1])
    return builder.gep(block.data, [builder.mul(row, width)]), width, builder.sub(width, values[2])


def _is_block(kind: Any) -> bool:
    return bool(kind.ndim == 2 and kind.layout == "C" and kind.dtype == types.float64)


@instruction
def load(_: Any, block: Any, row: Any, start: Any) -> Any:
    """block[row, start:start + WIDTH], broadcast as in NumPy, and padded with block[row, 0]."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, width, left = _locate(context, builder, signature, values)
        vector = context.get_value_type(FLOATS)
        address = builder.bitcast(builder.gep(base, [values[2]]), vector.as_pointer())
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, I64(WIDTH))) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=8), result)
            with part:
                padding = emit_splat(builder, builder.load(base))
                builder.store(padding, result)
                with builder.if_then(builder.icmp_signed(">", width, I64(1)), likely=False):
                    arguments = [address, I32(8), emit_first(builder, left), padding]
                    name = f"llvm.masked.load.v{WIDTH}f64.p0"
                    builder.store(emit_call(builder, name, vector, arguments), result)
        return builder.load(result)

    return (FLOATS(block, types.intp, types.intp), codegen) if _is_block(block) else None


@instruction
def store(_: Any, block: Any, row: Any, start: Any, x: Any) -> Any:
    """block[row, start:start + WIDTH] = x, without the lanes past the row's end."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, _, left = _locate(context, builder, signature, values)
        address = builder.bitcast(builder.gep(base, [values[2]]), values[3].type.as_pointer())
        is_whole = builder.icmp_signed(">=", left, I64(WIDTH))
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(values[3], address, align=8)
            with part:
                arguments = [values[3], address, I32(8), emit_first(builder, left)]
                emit_call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments)
        return context.get_dummy_value()

    signature = types.none(block, types.intp, types.intp, FLOATS)
    return (signature, codegen) if _is_block(block) else None


@instruction
def flat(_: Any, block: Any) -> Any:
    """The same memory as a block of one row."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(block)(context, builder, values[0])
        view.shape = cgutils.pack_array(builder, [I64(1), view.nitems])
        return view._getvalue()

    return (block(block), codegen) if _is_block(block) else None


@inline
def changes(block: Floats, row: int, start: int) -> bool:
    """In a walk along each row in turn, whether `load` may differ from the one before."""
    rows, width = len(block), int(block.shape[1])
    return (width > 1) | ((start == 0) & ((row == 0) | (rows > 1)))
