"""A SIMD value for Numba: `WIDTH` floats, words or truths, with Python's operators.

Numba leaves vectorisation to LLVM, which gives up on a loop as soon as it holds a branch or an
inner loop. Samplers need both, so kernels work on `Lanes` and branch on `any_of(mask)`. LLVM maps
one value to as many registers as the CPU needs, so results do not depend on register width.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from osmc.inference.kernels.compiling import instruction

WIDTH = 8

Lanes = Any
"""In a kernel's annotations: `WIDTH` values, or one number that stands for all of them."""


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


_FLOATS, _WORDS, _MASK = map(_LanesType, (types.float64, types.uint64, types.boolean))
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _model(manager: Any, lanes: _LanesType) -> Any:
    element = manager.lookup(lanes.dtype).get_value_type()
    return models.PrimitiveModel(manager, lanes, ir.VectorType(element, WIDTH))


register_model(_LanesType)(_model)


def _splat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_I32, WIDTH)(None))


def _spread(context: Any, builder: Any, kinds: Any, values: Any, to: _LanesType) -> list[Any]:
    """The values as lanes, with each plain number repeated in every lane."""
    return [
        value if kind == to else _splat(builder, context.cast(builder, value, kind, to.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanes_among(kinds: Sequence[Any]) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _define(operation: Any, emit: Callable[..., Any], result: _LanesType | None = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        lanes = _lanes_among((a, b))
        return lanes and (result or lanes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _lanes_among(signature.args)
        return emit(builder, lanes, *_spread(context, builder, signature.args, values, lanes))

    type_callable(operation)(lambda _: typer)
    for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(operation, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, lanes, a, b: getattr(builder, "f" * (lanes == _FLOATS) + name)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, _, a, b: builder.fcmp_ordered(symbol, a, b)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define(getattr(operator, _name), _arithmetic(_name))
for _name, _opcode in {"truediv": "div", "lshift": "shl", "rshift": "lshr"}.items():
    _define(getattr(operator, _name), _arithmetic(_opcode))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), _MASK)


def _elementwise(name: str) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.{name}.v{WIDTH}f64", values[0].type, values)

    return instruction(lambda _, x: (_FLOATS(x), codegen))


sqrt, floor, absolute = _elementwise("sqrt"), _elementwise("floor"), _elementwise("fabs")


def _fused(builder: Any, *values: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", values[0].type, values)


@instruction
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the CPU has it."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fused(builder, *_spread(context, builder, signature.args, values, _FLOATS))

    return _FLOATS(a, b, c), codegen


@instruction
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """The sum of coefficients[k]·xᵏ. Even and odd terms run side by side, to halve the latency."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [_splat(builder, term) for term in cgutils.unpack_tuple(builder, values[1])]
        square, halves = builder.fmul(values[0], values[0]), []
        for half in terms[1::2], terms[0::2]:
            total = half.pop()
            while half:
                total = _fused(builder, total, square, half.pop())
            halves.append(total)
        return _fused(builder, halves[0], values[0], halves[1])

    return _FLOATS(x, coefficients), codegen


@instruction
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _spread(context, builder, signature.args[1:], values[1:], _FLOATS)
        return builder.select(values[0], *choices)

    return _FLOATS(mask, yes, no), codegen


@instruction
def negate(_: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.xor(values[0], _splat(builder, ir.IntType(1)(1)))

    return mask(mask), codegen


@instruction
def any_of(_: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), codegen


@instruction
def reinterpret(_: Any, x: Any) -> Any:
    """The bits of floats as words, or of words as floats."""
    to = _WORDS if x == _FLOATS else _FLOATS
    return to(x), lambda context, builder, _, v: builder.bitcast(v[0], context.get_value_type(to))


@instruction
def splat(_: Any, x: Any) -> Any:
    """One float or word in every lane."""
    return _LanesType(x)(x), lambda _, builder, __, values: _splat(builder, values[0])


@instruction
def lane(_: Any, x: Any, index: Any) -> Any:
    return x.dtype(x, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@instruction
def with_lane(_: Any, x: Any, index: Any, value: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return x(x, types.intp, x.dtype), codegen


_NUMBERS = ir.VectorType(_I64, WIDTH)(list(range(WIDTH)))


@instruction
def lane_numbers(_: Any) -> Any:
    """The words 0, 1, 2 and so on."""
    return _WORDS(), lambda *_: _NUMBERS


def _below(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _NUMBERS, _splat(builder, count))


@instruction
def first(_: Any, count: Any) -> Any:
    """A mask of the first `count` lanes."""
    return _MASK(types.intp), lambda _, builder, __, values: _below(builder, values[0])


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """A row's address and length. A block with one row serves for every row."""
    block = context.make_array(signature.args[0])(context, builder, values[0])
    rows, width = cgutils.unpack_tuple(builder, block.shape)
    row = builder.select(builder.icmp_signed("==", rows, _I64(1)), _I64(0), values[1])
    return builder.gep(block.data, [builder.mul(row, width)]), width, builder.sub(width, values[2])


def _is_block(kind: Any) -> bool:
    return bool(kind.ndim == 2 and kind.layout == "C" and kind.dtype == types.float64)


@instruction
def load(_: Any, block: Any, row: Any, start: Any) -> Any:
    """block[row, start:start + WIDTH], broadcast as in NumPy. The row's first value pads its end."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, width, left = _locate(context, builder, signature, values)
        vector = context.get_value_type(_FLOATS)
        address = builder.bitcast(builder.gep(base, [values[2]]), vector.as_pointer())
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, _I64(WIDTH))) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=8), result)
            with part:
                padding = _splat(builder, builder.load(base))
                builder.store(padding, result)
                with builder.if_then(builder.icmp_signed(">", width, _I64(1)), likely=False):
                    arguments = [address, _I32(8), _below(builder, left), padding]
                    name = f"llvm.masked.load.v{WIDTH}f64.p0"
                    builder.store(_call(builder, name, vector, arguments), result)
        return builder.load(result)

    return (_FLOATS(block, types.intp, types.intp), codegen) if _is_block(block) else None


@instruction
def store(_: Any, block: Any, row: Any, start: Any, x: Any) -> Any:
    """block[row, start:start + WIDTH] = x, without the lanes past the row's end."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, _, left = _locate(context, builder, signature, values)
        address = builder.bitcast(builder.gep(base, [values[2]]), values[3].type.as_pointer())
        is_whole = builder.icmp_signed(">=", left, _I64(WIDTH))
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(values[3], address, align=8)
            with part:
                arguments = [values[3], address, _I32(8), _below(builder, left)]
                _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments)
        return context.get_dummy_value()

    return (types.none(block, types.intp, types.intp, x), codegen) if _is_block(block) else None
