"""Raw memory for kernels, which have no allocator: stack space, addresses and rows of vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pvfast.simd.lanes import LANES, LANES_OF, Dual, Lanes, Wide, part

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic(prefer_literal=True)
def scratch(typingctx: Any, size: Any, dtype: Any) -> Any:
    """Reserve a constant number of elements on the caller's stack, and return their pointer."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        element = context.get_data_type(dtype.instance_type)
        with builder.goto_entry_block():
            space = builder.alloca(ir.ArrayType(element, size.literal_value))
            space.align = 64
        return builder.bitcast(space, element.as_pointer())

    return types.CPointer(dtype.instance_type)(size, dtype), emit


@intrinsic
def pointer(typingctx: Any, address: Any, dtype: Any) -> Any:
    """Turn an integer address into a pointer to `dtype`."""
    kind = types.CPointer(dtype.instance_type)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(kind))

    return kind(types.intp, dtype), emit


@intrinsic
def pointers_to(typingctx: Any, arrays: Any) -> Any:
    """Return the pointers to a tuple of arrays, which are far cheaper to pass around."""
    result = types.BaseTuple.from_types([types.CPointer(array.dtype) for array in arrays])

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = zip(arrays, cgutils.unpack_tuple(builder, args[0]), strict=True)
        return context.make_tuple(
            builder, result, [context.make_array(kind)(context, builder, value).data for kind, value in pairs]
        )

    return result(arrays), emit


@intrinsic
def address_of(typingctx: Any, memory: Any) -> Any:
    """Return the integer address of a pointer."""
    return types.intp(memory), lambda context, builder, sig, args: builder.ptrtoint(args[0], cgutils.intp_t)


@intrinsic
def prefetch(typingctx: Any, address: Any) -> Any:
    """Ask the processor to bring an address into its cache. One that is not valid does no harm."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # To be read, kept close, and data.
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), *flags])

    return types.void(types.intp), emit


def _vector_at(builder: Any, addresses: Any, row: int, offset: Any, kind: Any) -> Any:
    address = builder.load(builder.gep(addresses, [cgutils.intp_t(row)]))
    return builder.inttoptr(builder.add(address, offset), kind.llvm.as_pointer())


@intrinsic(prefer_literal=True)
def load_each(typingctx: Any, addresses: Any, index: Any, count: Any, width: Any) -> Any:
    """Read a vector of `width` lanes at `index` from each of `count` addresses, as a tuple."""
    if not isinstance(count, types.IntegerLiteral) or not isinstance(width, types.IntegerLiteral):
        return None
    result = types.UniTuple(Lanes if width.literal_value == LANES else Wide, count.literal_value)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(8))
        places = (_vector_at(builder, args[0], row, offset, result.dtype) for row in range(len(result)))
        return context.make_tuple(builder, result, [builder.load(at, align=8) for at in places])

    return result(addresses, types.intp, count, width), emit


@intrinsic
def store_each(typingctx: Any, addresses: Any, index: Any, values: Any) -> Any:
    """Write each vector of a tuple at `index` from its own address."""
    kind = Wide if Wide in tuple(values) else Lanes

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        offset = builder.mul(args[1], args[1].type(8))
        for row, value in enumerate(cgutils.unpack_tuple(builder, args[2])):
            vector = context.cast(builder, value, values[row], kind)
            builder.store(vector, _vector_at(builder, args[0], row, offset, kind), align=8)

    return types.void(addresses, types.intp, values), emit


@intrinsic(prefer_literal=True)
def read_row(typingctx: Any, table: Any, row: Any, count: Any) -> Any:
    """Read the first `count` floats of one row of a contiguous table, as a tuple."""
    if not isinstance(count, types.IntegerLiteral) or table.layout != "C":
        return None
    result = types.UniTuple(types.float64, count.literal_value)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[0])
        first = cgutils.get_item_pointer(context, builder, table, array, [args[1], args[1].type(0)])
        values = [builder.load(builder.gep(first, [cgutils.intp_t(k)])) for k in range(len(result))]
        return context.make_tuple(builder, result, values)

    return result(table, types.intp, count), emit


@intrinsic
def blend(typingctx: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Apply `where` to each pair of items of two tuples."""
    result = types.UniTuple(LANES_OF[mask], len(yes))

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        chosen = builder.icmp_signed("<", args[0], args[0].type(None))
        pairs = zip(*(cgutils.unpack_tuple(builder, side) for side in args[1:]), strict=True)
        return context.make_tuple(builder, result, [builder.select(chosen, *two) for two in pairs])

    return result(mask, result, result), emit


@intrinsic
def add_products(typingctx: Any, sums: Any, mask: Any, values: Any) -> Any:
    """Add the lower triangle of a tuple's outer product to vectors in memory, in lanes of `mask`.

    The halves of a wide vector are added in turn, so the sums do not depend on the width.
    """
    row = types.UniTuple(LANES_OF[mask], len(values))

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        chosen = builder.icmp_signed("<", args[1], args[1].type(None))
        items = [builder.select(chosen, x, x.type(None)) for x in cgutils.unpack_tuple(builder, args[2])]
        halves = [[part(builder, x, k) for k in range(x.type.count // LANES)] for x in items]
        memory = builder.bitcast(args[0], _VECTOR.as_pointer())
        pairs = [(a, b) for count, a in enumerate(halves, 1) for b in halves[:count]]
        for k, pair in enumerate(pairs):
            place = builder.gep(memory, [cgutils.intp_t(k)])
            value = builder.load(place, align=8)
            for factors in zip(*pair, strict=True):
                value = builder.fadd(value, builder.fmul(*factors, flags=("contract",)), flags=("contract",))
            builder.store(value, place, align=8)

    return types.void(sums, mask, row), emit


@intrinsic(prefer_literal=True)
def load_vectors(typingctx: Any, memory: Any, index: Any, count: Any, kind: Any) -> Any:
    """Read `count` consecutive vectors from `index` on, as a tuple of the same type as `kind`."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    result = types.UniTuple(kind, count.literal_value)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        first = builder.bitcast(builder.gep(args[0], [args[1]]), kind.llvm.as_pointer())
        places = (builder.gep(first, [cgutils.intp_t(k)]) for k in range(len(result)))
        return context.make_tuple(builder, result, [builder.load(at, align=8) for at in places])

    return result(memory, types.intp, count, kind), emit


@intrinsic
def store_vectors(typingctx: Any, memory: Any, index: Any, values: Any) -> Any:
    """Undo `load_vectors`. Each item is first converted to the widest type among them."""
    kind = Dual if Dual in tuple(values) else Lanes

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        first = builder.bitcast(builder.gep(args[0], [args[1]]), kind.llvm.as_pointer())
        for k, value in enumerate(cgutils.unpack_tuple(builder, args[2])):
            place = builder.gep(first, [cgutils.intp_t(k)])
            builder.store(context.cast(builder, value, values[k], kind), place, align=8)

    return types.void(memory, types.intp, values), emit


@intrinsic
def store_some(typingctx: Any, memory: Any, index: Any, count: Any, value: Any) -> Any:
    """Write at most `count` lanes to a contiguous array, and leave what follows to other threads."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> None:
        first = builder.gep(context.make_array(memory)(context, builder, args[0]).data, [args[1]])
        whole = builder.icmp_signed(">=", args[2], args[2].type(LANES))
        with builder.if_else(whole) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(args[3], builder.bitcast(first, _VECTOR.as_pointer()), align=8)
            with some_lanes:
                spare = cgutils.alloca_once_value(builder, args[3])
                cgutils.raw_memcpy(builder, first, spare, args[2], 8)

    return types.void(memory, types.intp, types.intp, Lanes), emit
