"""A struct of scalars and arrays that kernels pass as one pointer.

numba passes a tuple of arrays by value, and counts references for a structref. This does neither.
Python owns the memory: `Struct.pack` writes the scalars, and each array's address and shape, into
a table of 64-bit slots, and attribute access in a kernel is a load from that table.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, get_args

import numba
import numpy as np
from llvmlite import ir
from numba.core import imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

from tonecount_kernels.layout import Array, Integers

Record = Any
_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64, complex: types.complex128}
_WORD = ir.IntType(64)


class Shape(NamedTuple):
    """Marks an array field, in `Annotated`."""

    dtype: Any
    dimensions: int


Vector = Annotated[Array, Shape(np.float64, 1)]
Matrix = Annotated[Array, Shape(np.float64, 2)]
Stack = Annotated[Array, Shape(np.float64, 3)]
Singles = Annotated[Array, Shape(np.float32, 1)]
Indices = Annotated[Array, Shape(np.int64, 1)]
Complexes = Annotated[Array, Shape(np.complex128, 1)]


class _Field(NamedTuple):
    slot: int
    kind: Any  # a Python scalar type, a Shape, or a Struct, which lies inside this one


class Struct:
    """Subclass with annotated fields, set them, and hand `pack()` to an entry point."""

    _fields: ClassVar[dict[str, _Field]]
    _slots: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls._fields, cls._slots = {}, 0
        for name, kind in cls.__annotations__.items():
            if get_args(kind):  # Annotated
                kind = get_args(kind)[1]
            cls._fields[name] = _Field(cls._slots, kind)
            if isinstance(kind, Shape):
                cls._slots += 1 + kind.dimensions
            else:
                cls._slots += 1 + (kind is complex) if kind in _SCALARS else kind._slots

    def __init__(self) -> None:
        for name, (_, kind) in self._fields.items():
            if not isinstance(kind, Shape) and kind not in _SCALARS:
                setattr(self, name, kind())

    def pack(self) -> Integers:
        """The table of slots. Scalars that were not set are zero. Keep `self` while it is used."""
        table = np.zeros(self._slots, np.int64)
        floats = table.view(np.float64)
        for name, (slot, kind) in self._fields.items():
            if isinstance(kind, Shape):
                array = getattr(self, name)
                if Shape(array.dtype, array.ndim) != kind or not array.flags.c_contiguous:
                    raise TypeError(f"{name}: expected a contiguous array of {kind}")
                table[slot : slot + 1 + array.ndim] = (array.ctypes.data, *array.shape)
            elif kind not in _SCALARS:
                table[slot : slot + kind._slots] = getattr(self, name).pack()
            elif name in vars(self):
                (floats if kind is float else table)[slot] = getattr(self, name)
        return table

    def adopt(self, other: "Struct") -> Integers:
        """Pack another struct to be a field of this one, which then keeps its memory alive."""
        vars(self).setdefault("_adopted", []).append(other)
        return other.pack()

    @classmethod
    def slot(cls, name: str, *inner: str) -> int:
        """Where a field lies in the table."""
        slot, kind = cls._fields[name]
        return slot + int(kind.slot(*inner) if inner else 0)

    @classmethod
    def read(cls, table: Integers, name: str, *inner: str) -> Any:
        """A real scalar, as the kernels left it."""
        slot, kind = cls._fields[name]
        if inner:
            return kind.read(table[slot:], *inner)
        return kind(table.view(np.float64)[slot] if kind is float else table[slot])


class StructPointer(types.Type):  # type: ignore[misc]
    def __init__(self, struct: type[Struct]) -> None:
        self.fields = struct._fields
        super().__init__(f"{struct.__module__}.{struct.__name__}")

    def field_type(self, name: str) -> Any:
        kind = self.fields[name].kind
        if isinstance(kind, Shape):
            return types.Array(numba.from_dtype(np.dtype(kind.dtype)), kind.dimensions, "C")
        return _SCALARS[kind] if kind in _SCALARS else StructPointer(kind)


@register_model(StructPointer)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: StructPointer) -> None:
        super().__init__(manager, pointer, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = StructPointer

    def generic_resolve(self, pointer: StructPointer, name: str) -> Any:
        return pointer.field_type(name) if name in pointer.fields else None


def _address(builder: Any, table: Any, slot: int, stored: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(slot)], inbounds=True), stored.as_pointer())


def _load_fixed(builder: Any, table: Any, slot: int, stored: Any) -> Any:
    """A slot that no kernel writes, so that LLVM may take its load out of any loop."""
    value = builder.load(_address(builder, table, slot, stored))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _get(context: Any, builder: Any, pointer: StructPointer, table: Any, name: str) -> Any:
    slot, kind = pointer.fields[name].slot, pointer.field_type(name)
    if isinstance(kind, StructPointer):
        return _address(builder, table, slot, _WORD)
    if not isinstance(kind, types.Array):
        address = _address(builder, table, slot, context.get_data_type(kind))
        return context.unpack_value(builder, kind, address)
    item = context.get_data_type(kind.dtype)
    size = _WORD(context.get_abi_sizeof(item))
    shape = [_load_fixed(builder, table, slot + 1 + k, _WORD) for k in range(kind.ndim)]
    strides = [size]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(kind)(context, builder)
    data = _load_fixed(builder, table, slot, item.as_pointer())
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return imputils.impl_ret_untracked(context, builder, kind, array._getvalue())


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (pointer, given), (table, value) = signature.args, arguments
    kind = pointer.field_type(name)
    address = _address(builder, table, pointer.fields[name].slot, context.get_data_type(kind))
    context.pack_value(builder, kind, context.cast(builder, value, given, kind), address)


lower_getattr_generic(StructPointer)(_get)
lower_setattr_generic(StructPointer)(_set)


def opener(struct: type[Struct]) -> Callable[[Integers], Any]:
    """A function, for kernels only, that takes a packed table and returns the struct."""

    def open_struct(_: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.make_array(table)(context, builder, arguments[0]).data

        return StructPointer(struct)(table), generate

    opened: Callable[[Integers], Any] = intrinsic(open_struct)
    return opened
