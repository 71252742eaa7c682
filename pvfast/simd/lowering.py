"""Shorter LLVM code for loops over a range and for integer indices of arrays.

numba's general code for these is about five times as long, and makes up a third of a kernel. LLVM would
reduce both to the same thing, but that takes time at the first call.
"""

import functools
from typing import Any

from numba import types
from numba.core import cgutils, lowering, typed_passes
from numba.core.compiler_machinery import register_pass


def _are_integers(kind: Any) -> bool:
    items = kind if isinstance(kind, types.BaseTuple) else [kind]
    return all(isinstance(item, types.Integer) for item in items)


class _Lower(lowering.Lower):
    """numba's translation to LLVM, but for those two things."""

    def lower_expr(self, kind: Any, expr: Any) -> Any:
        if expr.op in ("getiter", "iternext"):
            source = self.typeof(expr.value.name)
            if source == types.range_state64_type:
                return self._start_range(kind, self.loadvar(expr.value.name))
            if source == types.range_iter64_type:
                return self._next_in_range(kind, self.loadvar(expr.value.name))
        elif expr.op in ("pair_first", "pair_second"):
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        elif expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if self._is_plain(expr.value, index):
                return self._item(kind, expr.value, index)
        return super().lower_expr(kind, expr)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        given = self.typeof(value.name)
        if not (self._is_plain(array, index) and isinstance(given, types.Number)):
            return super().lower_setitem(array, index, value, signature)
        place, used = self._place(array, index)
        kind = self.typeof(array.name)
        if used < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, item, place)

    def _field(self, kind: Any, name: str) -> int:
        return self.context.data_model_manager[kind].get_field_position(name)

    def _struct(self, kind: Any, **fields: Any) -> Any:
        value = self.context.get_value_type(kind)(None)
        for name, item in fields.items():
            value = self.builder.insert_value(value, item, self._field(kind, name))
        return value

    def _start_range(self, kind: Any, bounds: Any) -> Any:
        start, stop, step = cgutils.unpack_tuple(self.builder, bounds, 3)
        return self._struct(kind, iter=cgutils.alloca_once_value(self.builder, start), stop=stop, step=step)

    def _next_in_range(self, kind: Any, state: Any) -> Any:
        builder = self.builder
        counter, stop, step = (
            builder.extract_value(state, self._field(types.range_iter64_type, name))
            for name in ("iter", "stop", "step")
        )
        index, rising = builder.load(counter), builder.icmp_signed(">", step, step.type(0))
        builder.store(builder.add(index, step, flags=["nsw"]), counter)
        below, above = (builder.icmp_signed(symbol, index, stop) for symbol in "<>")
        return self._struct(kind, first=index, second=builder.select(rising, below, above))

    def _is_plain(self, array: Any, index: Any) -> bool:
        kind = self.typeof(array.name)
        contiguous = isinstance(kind, types.Array) and kind.layout == "C"
        return contiguous and index is not None and _are_integers(self.typeof(index.name))

    def _place(self, array: Any, index: Any) -> tuple[Any, int]:
        """Return the address of the first element that an index selects, and how many axes it indexes."""
        builder, kind, whole = self.builder, self.typeof(array.name), self.loadvar(array.name)
        kinds, indices = self.typeof(index.name), self.loadvar(index.name)
        if isinstance(kinds, types.BaseTuple):
            pairs = list(zip(cgutils.unpack_tuple(builder, indices, len(kinds)), kinds, strict=True))
        else:
            pairs = [(indices, kinds)]
        offset = None
        for axis in range(kind.ndim):
            length = builder.extract_value(whole, [self._field(kind, "shape"), axis])
            offset = None if offset is None else builder.mul(offset, length)
            if axis < len(pairs):
                at = self.context.cast(builder, *pairs[axis], types.intp)
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, length), at)
                offset = at if offset is None else builder.add(offset, at)
        return builder.gep(builder.extract_value(whole, self._field(kind, "data")), [offset]), len(pairs)

    def _item(self, kind: Any, array: Any, index: Any) -> Any:
        builder, (place, used) = self.builder, self._place(array, index)
        if not isinstance(kind, types.Array):
            return self.context.unpack_value(builder, kind, place)
        source, whole = self.typeof(array.name), self.loadvar(array.name)
        shape, strides = (
            [builder.extract_value(whole, [self._field(source, name), k]) for k in range(used, source.ndim)]
            for name in ("shape", "strides")
        )
        return self._struct(
            kind,
            nitems=functools.reduce(builder.mul, shape),
            itemsize=builder.extract_value(whole, self._field(source, "itemsize")),
            data=place,
            shape=cgutils.pack_array(builder, shape),
            strides=cgutils.pack_array(builder, strides),
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    """The compiler's pass that uses `_Lower`."""

    _name = "pvfast_lowering"

    @property
    def lowering_class(self) -> type:
        """The class that translates a function."""
        return _Lower
