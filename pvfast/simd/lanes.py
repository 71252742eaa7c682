"""A SIMD number for numba: ``LANES`` floats that behave as one.

Kernels are written as scalar formulas and run on ``Lanes``, so they are vector code by
construction. A vector is several registers wide, which gives the processor independent chains of
work to overlap. Everything here but ``load`` and ``store`` also takes plain floats, so the same
source serves ``pvfast.jit``.

With AVX-512 a vector is only two registers, so element-wise kernels then use ``Wide``, which has four.

Two rules keep an element's bits independent of its neighbours: choose with ``where``, and use
``any_lane`` only to skip work that ``where`` would discard.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

LANES = 16
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_AVX512 = "+avx512f" in _FEATURES
WIDE = 2 * LANES if _AVX512 else LANES
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}

Real: TypeAlias = Any
"""A float, or a vector of ``LANES`` floats."""
Truth: TypeAlias = Any
"""A bool, or a vector of ``LANES`` bools."""

_F64, _I64, _I32, _BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)


class _Vector(types.Type):
    """The numba type of a vector, to which the `scalars` of its kind convert."""

    def __init__(self, name: str, element: Any, scalars: Any, count: int) -> None:
        super().__init__(name)
        self.scalars, self.llvm = scalars, ir.VectorType(element, count)

    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.scalars) else None

    def unify(self, typingctx: Any, other: Any) -> Any:
        return self if isinstance(other, self.scalars) else None


class _Lanes(_Vector):
    """The type of some floats."""


Lanes, Wide = (_Lanes(f"Lanes{n}", _F64, (types.Float, types.Integer), n) for n in (LANES, WIDE))
Mask, _WideMask = (_Vector(f"Mask{n}", _I64, (types.Boolean,), n) for n in (LANES, WIDE))
LANES_OF = {Mask: Lanes, _WideMask: Wide}
Dual = _Vector("Dual", _F64, (*Lanes.scalars, _Lanes), 2 * LANES)  # Values, then slopes; see `duals`.


@register_model(_Vector)
@register_model(_Lanes)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Any) -> None:
        super().__init__(dmm, fe_type, fe_type.llvm)


def _repeat(builder: Any, value: Any, like: Any) -> Any:
    """Return `value` in as many lanes as the LLVM type `like` has, if that is a vector."""
    if not isinstance(like, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, like.count), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, like.count), None))


def part(builder: Any, vector: Any, number: int) -> Any:
    """Return one run of ``LANES`` from an LLVM vector: for a dual number, its values (0) or slopes (1)."""
    lanes = range(number * LANES, (number + 1) * LANES)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, LANES)(list(lanes)))


def join(builder: Any, values: Any, slopes: Any) -> Any:
    """Undo `part`."""
    return builder.shuffle_vector(values, slopes, ir.VectorType(_I32, 2 * LANES)(list(range(2 * LANES))))


@lower_cast(_Lanes, _Vector)
@lower_cast(types.Number, _Vector)
@lower_cast(types.Boolean, _Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    if target in LANES_OF:
        return _repeat(builder, builder.sext(value, _I64), target.llvm)
    if source != Lanes:
        value = context.cast(builder, value, source, types.float64)
        value = _repeat(builder, value, (Lanes if target == Dual else target).llvm)
    return join(builder, value, value.type(None)) if target == Dual else value


def _shaped(like: Any, element: Any) -> Any:
    """Return the LLVM type `element`, as a vector if the value `like` is one."""
    return ir.VectorType(element, like.type.count) if isinstance(like.type, ir.VectorType) else element


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call LLVM's floating-point intrinsic `name`."""
    kind = args[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def define(function: Any, operand: _Vector, result: _Vector, emit: Callable[..., Any]) -> None:
    """Give one of Python's operators its meaning on vectors, and on a vector with a scalar."""

    def binary(left: Any, right: Any) -> Any:
        fits = all(side == operand or isinstance(side, operand.scalars) for side in (left, right))
        return result if fits and operand in (left, right) else None

    def unary(value: Any) -> Any:
        return result if value == operand else None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = zip(args, sig.args, strict=True)
        return emit(builder, *(context.cast(builder, arg, kind, operand) for arg, kind in pairs))

    if function in (operator.neg, operator.invert, abs):
        type_callable(function)(lambda context: unary)
        lower_builtin(function, operand)(lower)
        return
    type_callable(function)(lambda context: binary)
    for other in (operand, *operand.scalars):
        for pair in {(operand, other), (other, operand)}:
            lower_builtin(function, *pair)(lower)


def arithmetic(name: str) -> Callable[..., Any]:
    """Return what emits one of LLVM's floating-point instructions."""
    return lambda builder, *args: getattr(builder, name)(*args, flags=("contract",))


def comparison(symbol: str) -> Callable[..., Any]:
    """Return what emits a comparison of two vectors, as a mask."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        mask = builder.sext(compare(symbol, left, right), _shaped(left, _I64))
        if _AVX512:  # It has registers for masks.
            return mask
        # The fence costs nothing. It stops LLVM from packing masks into bytes between blocks.
        fenced = _llvm(builder, "arithmetic.fence", builder.bitcast(mask, left.type))
        return builder.bitcast(fenced, mask.type)

    return emit


def _is_set(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, mask.type(None)) if mask.type != _BIT else mask


def _fold(builder: Any, combine: Callable[..., Any], vector: Any, width: int) -> Any:
    """Combine the two halves of a vector until `width` lanes are left."""
    while (half := vector.type.count // 2) >= width:
        halves = (ir.VectorType(_I32, half)(list(range(at, at + half))) for at in (0, half))
        vector = combine(*(builder.shuffle_vector(vector, vector, lanes) for lanes in halves))
    return vector


for _mask, _lanes in LANES_OF.items():
    for _name in ("add", "sub", "mul", "truediv"):
        for _prefix in ("", "i"):
            define(getattr(operator, _prefix + _name), _lanes, _lanes, arithmetic("f" + _name[-3:]))
    for _name, _symbol in COMPARISONS.items():
        define(getattr(operator, _name), _lanes, _mask, comparison(_symbol))
    define(operator.neg, _lanes, _lanes, arithmetic("fneg"))
    define(abs, _lanes, _lanes, lambda builder, value: _llvm(builder, "fabs", value))
    define(operator.and_, _mask, _mask, ir.IRBuilder.and_)
    define(operator.or_, _mask, _mask, ir.IRBuilder.or_)
    define(operator.invert, _mask, _mask, ir.IRBuilder.not_)


def _real(*kinds: Any) -> Any:
    found = [LANES_OF.get(kind, kind) for kind in kinds]
    return next((kind for kind in (Dual, Wide, Lanes) if kind in found), types.float64)


def emits(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt ``emit(builder, *arguments)`` to what numba expects of an intrinsic."""
    return lambda context, builder, sig, args: emit(builder, *args)


def _select(builder: Any, bits: Any, yes: Any, no: Any) -> Any:
    both = bits.type != _BIT and yes.type.count > bits.type.count
    return builder.select(join(builder, bits, bits) if both else bits, yes, no)


def _replace_if(symbol: str, real: Any) -> Callable[..., Any]:
    def emit(builder: Any, value: Any, limit: Any) -> Any:
        sides = (part(builder, x, 0) if real == Dual else x for x in (limit, value))
        return _select(builder, builder.fcmp_ordered(symbol, *sides), limit, value)

    return emits(emit)


@intrinsic
def where(typingctx: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane, without a branch."""
    real = _real(condition, yes, no)
    return real(condition, real, real), emits(lambda b, c, x, y: _select(b, _is_set(b, c), x, y))


@intrinsic
def at_least(typingctx: Any, value: Any, floor: Any) -> Any:
    """Raise `value` to `floor`. A NaN `value` stays NaN, and a NaN `floor` is ignored."""
    real = _real(value, floor)
    return real(real, real), _replace_if(">", real)


@intrinsic
def at_most(typingctx: Any, value: Any, ceiling: Any) -> Any:
    """Lower `value` to `ceiling`. A NaN `value` stays NaN, and a NaN `ceiling` is ignored."""
    real = _real(value, ceiling)
    return real(real, real), _replace_if("<", real)


@intrinsic
def sqrt(typingctx: Any, value: Any) -> Any:
    """Take the square root."""
    real = _real(value)
    return real(real), emits(lambda builder, x: _llvm(builder, "sqrt", x))


@intrinsic
def any_lane(typingctx: Any, condition: Any) -> Any:
    """Tell whether `condition` holds in at least one lane."""

    def emit(builder: Any, mask: Any) -> Any:
        if condition not in LANES_OF:
            return mask
        folded = mask if _AVX512 else _fold(builder, builder.or_, mask, 4)
        bits = builder.bitcast(_is_set(builder, folded), ir.IntType(folded.type.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emits(emit)


@intrinsic
def polynomial(typingctx: Any, value: Any, coefficients: Any) -> Any:
    """Evaluate a tuple of coefficients, the constant first, by Estrin's scheme."""

    def emit(builder: Any, x: Any, packed: Any) -> Any:
        def horner(terms: list[Any], at: Any) -> Any:
            result = terms[-1]
            for term in terms[-2::-1]:
                result = _llvm(builder, "fmuladd", result, at, term)
            return result

        terms = [_repeat(builder, term, x.type) for term in cgutils.unpack_tuple(builder, packed)]
        if len(terms) < 8:
            return horner(terms, x)
        square = builder.fmul(x, x)
        return horner([horner(terms[0::2], square), horner(terms[1::2], square)], x)

    real = _real(value)
    return real(real, coefficients), emits(emit)


@intrinsic
def on_bits(typingctx: Any, value: Any, operation: Any, operand: Any) -> Any:
    """Apply an integer instruction ("add", "and_", "or_", "shl", "lshr") to a float's bits."""
    if not isinstance(operation, types.StringLiteral):
        return None

    def emit(builder: Any, x: Any, _: Any, integer: Any) -> Any:
        other = _repeat(builder, integer, x.type)
        result = getattr(builder, operation.literal_value)(builder.bitcast(x, _shaped(x, _I64)), other)
        return builder.bitcast(result, x.type)

    real = _real(value)
    return real(real, operation, types.int64), emits(emit)


@intrinsic
def spread(typingctx: Any, value: Any) -> Any:
    """Put a float in every lane."""
    return Lanes(Lanes), emits(lambda builder, x: x)


@intrinsic
def like(typingctx: Any, model: Any, value: Any) -> Any:
    """Return `value` as a vector if `model` is one, to start a variable that a loop updates."""
    real = _real(model, value)
    return real(real, real), emits(lambda builder, _, x: x)


@intrinsic
def lane_numbers(typingctx: Any) -> Any:
    """Return 0, 1, 2 and so on, across the lanes."""
    numbers = ir.Constant(ir.VectorType(_F64, LANES), [float(k) for k in range(LANES)])
    return Lanes(), emits(lambda builder: numbers)


@intrinsic
def first_lanes(typingctx: Any, model: Any, count: Any) -> Any:
    """Return a mask of the first `count` lanes of a vector as wide as `model`."""
    mask = next(mask for mask, lanes in LANES_OF.items() if lanes == model)

    def emit(builder: Any, x: Any, limit: Any) -> Any:
        numbers = mask.llvm(list(range(mask.llvm.count)))
        return builder.sext(builder.icmp_signed("<", numbers, _repeat(builder, limit, x.type)), mask.llvm)

    return mask(model, types.int64), emits(emit)


@intrinsic
def width_of(typingctx: Any, value: Any) -> Any:
    """Return the number of lanes in a vector."""
    return types.int64(value), emits(lambda builder, x: _I64(x.type.count))


@intrinsic
def lane(typingctx: Any, value: Any, index: Any) -> Any:
    """Read one lane."""
    return types.float64(value, types.intp), emits(ir.IRBuilder.extract_element)


@intrinsic
def next_lane(typingctx: Any, value: Any) -> Any:
    """Give each lane the value of the next one. The last keeps its own."""
    shifted = ir.VectorType(_I32, LANES)([*range(1, LANES), LANES - 1])
    return Lanes(Lanes), emits(lambda builder, x: builder.shuffle_vector(x, x, shifted))


@intrinsic
def total(typingctx: Any, value: Any) -> Any:
    """Add up the lanes, always in the same order."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.extract_element(_fold(builder, builder.fadd, x, 1), _I32(0))

    return types.float64(Lanes), emits(emit)


@intrinsic
def greatest(typingctx: Any, value: Any) -> Any:
    """Return the largest of the lanes, none of which may be NaN."""

    def emit(builder: Any, x: Any) -> Any:
        largest = _fold(builder, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), x, 1)
        return builder.extract_element(largest, _I32(0))

    return types.float64(value), emits(emit)


def _vector_address(context: Any, builder: Any, kind: Any, memory: Any, index: Any, vector: Any) -> Any:
    if isinstance(kind, types.Array):
        memory = context.make_array(kind)(context, builder, memory).data
    return builder.bitcast(builder.gep(memory, [index]), vector.llvm.as_pointer())


def _is_contiguous(kind: Any) -> bool:
    return bool(kind.dtype == types.float64 and getattr(kind, "layout", "C") == "C")


def _load(vector: Any, memory: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, memory, args[0], args[1], vector), align=8)

    return (vector(memory, types.intp), emit) if _is_contiguous(memory) else None


@intrinsic
def load(typingctx: Any, memory: Any, index: Any) -> Any:
    """Read ``LANES`` floats from a contiguous array or a pointer, which must have that many."""
    return _load(Lanes, memory)


@intrinsic
def load_wide(typingctx: Any, memory: Any, index: Any) -> Any:
    """Read ``WIDE`` floats in the same way."""
    return _load(Wide, memory)


@intrinsic
def store(typingctx: Any, memory: Any, index: Any, value: Any) -> Any:
    """Write a vector, or a float ``LANES`` times, to a contiguous array or a pointer that has the room."""
    vector = Wide if value == Wide else Lanes

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        builder.store(args[2], _vector_address(context, builder, memory, args[0], args[1], vector), align=8)

    return (types.void(memory, types.intp, vector), emit) if _is_contiguous(memory) else None
