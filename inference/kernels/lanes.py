"""A SIMD value for Numba: `WIDTH` floats, words or truths, with Python's operators.

Numba leaves vectorisation to LLVM, which gives up on a loop as soon as it holds a branch or an
inner loop. Samplers need both, so kernels work on `Lanes` and branch on `any_of(mask)`. LLVM maps
one value to as many registers as the CPU needs, so results do not depend on register width.

Floats and words have 64 bits unless `narrow` has made them 32. A plain number takes the type of
the lanes beside it.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from osmc.inference.kernels.compiling import instruction

WIDTH = 16

Lanes = Any
"""In a kernel's annotations: `WIDTH` values, or one number that stands for all of them."""


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


FLOATS, SINGLES, _MASK = map(_LanesType, (types.float64, types.float32, types.boolean))
_WORDS, SHORT_WORDS = map(_LanesType, (types.uint64, types.uint32))
I32, I64 = ir.IntType(32), ir.IntType(64)


def _model(manager: Any, lanes: _LanesType) -> Any:
    element = manager.lookup(lanes.dtype).get_value_type()
    return models.PrimitiveModel(manager, lanes, ir.VectorType(element, WIDTH))


register_model(_LanesType)(_model)


def emit_splat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, WIDTH)(None))


def emit_halves(builder: Any, x: Any) -> list[Any]:
    half = x.type.count // 2
    spans = (ir.VectorType(I32, half)(list(range(at, at + half))) for at in (0, half))
    return [builder.shuffle_vector(x, x, span) for span in spans]


def emit_call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _spread(context: Any, builder: Any, kinds: Any, values: Any, to: _LanesType) -> list[Any]:
    """The values as lanes, with each plain number repeated in every lane."""
    return [
        value if kind == to else emit_splat(builder, context.cast(builder, value, kind, to.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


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
    def emit(builder: Any, lanes: _LanesType, a: Any, b: Any) -> Any:
        return getattr(builder, "f" * (lanes in (FLOATS, SINGLES)) + name)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, _, a, b: builder.fcmp_ordered(symbol, a, b)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define(getattr(operator, _name), _arithmetic(_name))
for _name, _opcode in {"truediv": "div", "lshift": "shl", "rshift": "lshr"}.items():
    _define(getattr(operator, _name), _arithmetic(_opcode))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), _MASK)


def _emit_maths(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    return emit_call(builder, f"llvm.{name}.v{WIDTH}{kind.element.intrinsic_name}", kind, values)


def _elementwise(name: str) -> Callable[..., Any]:
    return instruction(lambda _, x: (x(x), lambda _, b, __, v: _emit_maths(b, name, *v)))


sqrt, floor, absolute = _elementwise("sqrt"), _elementwise("floor"), _elementwise("fabs")


@instruction
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the CPU has it."""
    lanes = _lanes_among((a, b, c))

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _spread(context, builder, signature.args, values, lanes)
        return _emit_maths(builder, "fmuladd", *operands)

    return lanes(a, b, c), codegen


@instruction
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """The sum of coefficients[k]·xᵏ. Even and odd terms run side by side, to halve the latency."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = _spread(context, builder, coefficients, cgutils.unpack_tuple(builder, values[1]), x)
        square, halves = builder.fmul(values[0], values[0]), []
        for half in terms[1::2], terms[0::2]:
            total = half.pop()
            while half:
                total = _emit_maths(builder, "fmuladd", total, square, half.pop())
            halves.append(total)
        return _emit_maths(builder, "fmuladd", halves[0], values[0], halves[1])

    return x(x, coefficients), codegen


@instruction
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    lanes = _lanes_among((yes, no)) or FLOATS

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _spread(context, builder, signature.args[1:], values[1:], lanes)
        return builder.select(values[0], *choices)

    return lanes(mask, yes, no), codegen


@instruction
def negate(_: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.xor(values[0], emit_splat(builder, ir.IntType(1)(1)))

    return mask(mask), codegen


@instruction
def any_of(_: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Folding first spares AVX2 most of the shuffles that would put the truths in order.
        folded, bits = builder.or_(*emit_halves(builder, values[0])), ir.IntType(WIDTH // 2)
        return builder.icmp_unsigned("!=", builder.bitcast(folded, bits), bits(0))

    return types.boolean(mask), codegen


@instruction
def pop_lowest(_: Any, members: Any) -> Any:
    """For a set that is held as the bits of an integer: its least member, and the others."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        least = builder.cttz(values[0], cgutils.true_bit)
        others = builder.and_(values[0], builder.sub(values[0], I64(1)))
        return context.make_tuple(builder, signature.return_type, [least, others])

    return types.UniTuple(types.int64, 2)(types.int64), codegen


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, distance = values[0], WIDTH
        while distance := distance // 2:
            partners = ir.VectorType(I32, WIDTH)([index ^ distance for index in range(WIDTH)])
            x = combine(builder, x, builder.shuffle_vector(x, x, partners))
        return builder.extract_element(x, I32(0))

    return instruction(lambda _, x: (x.dtype(x), codegen))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _scan(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, distance = values[0], 1
        while distance < WIDTH:
            earlier = [index - distance if index >= distance else WIDTH for index in range(WIDTH)]
            shifted = builder.shuffle_vector(x, x.type(None), ir.VectorType(I32, WIDTH)(earlier))
            x, distance = combine(builder, x, shifted), 2 * distance
        return x

    return instruction(lambda _, x: (x(x), codegen))


running_total = _scan(lambda builder, a, b: builder.fadd(a, b))
running_largest = _scan(lambda builder, a, b: _emit_maths(builder, "umax", a, b))
"""Of words."""


@instruction
def larger(_: Any, a: Any, b: Any) -> Any:
    """Of words."""
    return a(a, a), lambda _, builder, __, values: _emit_maths(builder, "umax", *values)


@instruction
def past_zero(_: Any, a: Any, b: Any) -> Any:
    """Of two singles, the negative one nearest zero, or the lesser if neither is negative.

    That is how their bits compare as signed integers, so it takes one instruction.
    """

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = (builder.bitcast(value, ir.VectorType(I32, WIDTH)) for value in values)
        return builder.bitcast(_emit_maths(builder, "smin", *bits), values[0].type)

    return SINGLES(a, b), codegen


def _conversion(opcode: str, results: dict[_LanesType, _LanesType]) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, opcode)(values[0], context.get_value_type(signature.return_type))

    return instruction(lambda _, x: (results[x](x), codegen))


narrow, widen = _conversion("fptrunc", {FLOATS: SINGLES}), _conversion("fpext", {SINGLES: FLOATS})
reinterpret = _conversion(
    "bitcast", {FLOATS: _WORDS, _WORDS: FLOATS, SINGLES: SHORT_WORDS, SHORT_WORDS: SINGLES}
)


to_single = _conversion("sitofp", {SHORT_WORDS: SINGLES})
"""The words are read as signed, since only that conversion is one instruction before AVX-512."""
whole_part = _conversion("fptosi", {FLOATS: SHORT_WORDS})
"""For floats from 0 to 2³¹ only."""
lengthen = _conversion("zext", {SHORT_WORDS: _WORDS})
shorten = _conversion("trunc", {_WORDS: SHORT_WORDS})


@instruction
def cut_in_two(_: Any, words: Any) -> Any:
    """The first half of the words, as twice as many short ones. The rest are never computed."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_halves(builder, builder.bitcast(values[0], ir.VectorType(I32, 2 * WIDTH)))[0]

    return SHORT_WORDS(words), codegen


@instruction
def splat(_: Any, x: Any) -> Any:
    """One float or word in every lane."""
    return _LanesType(x)(x), lambda _, builder, __, values: emit_splat(builder, values[0])


@instruction
def lane(_: Any, x: Any, index: Any) -> Any:
    return x.dtype(x, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


_NUMBERS = ir.VectorType(I64, WIDTH)(list(range(WIDTH)))


@instruction
def lane_numbers(_: Any) -> Any:
    """The words 0, 1, 2 and so on."""
    return _WORDS(), lambda *_: _NUMBERS


def emit_first(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _NUMBERS, emit_splat(builder, count))


@instruction
def first(_: Any, count: Any) -> Any:
    """A mask of the first `count` lanes."""
    return _MASK(types.intp), lambda _, builder, __, values: emit_first(builder, values[0])
