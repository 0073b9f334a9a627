"""Pointers and structs for compiled code, as in C.

NumPy arrays cost numba far more to compile and to pass than the pointers in them. So compiled code
sees only those, and nothing checks its bounds: whoever fills a struct vouches for the shapes.
"""

import operator
from array import array
from functools import cache
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeAlias, get_type_hints

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_attribute,
    register_model,
    type_callable,
)

from robusttune.compiled.emitting import WORD, Context, Intrinsic, Typed
from robusttune.compiled.memory import address_of

# Pointers. They can be indexed, and adding a number moves them on by that many entries.
Reals: TypeAlias = Annotated[Any, "reals"]
Ints: TypeAlias = Annotated[Any, "ints"]
Singles: TypeAlias = Annotated[Any, "singles"]  # set by its address
# The only kind of field that compiled code may assign to.
Counter: TypeAlias = Annotated[int, "counter"]


class _Pointer(types.CPointer):
    pass


class _StructType(types.Type):
    pass


register_model(_Pointer)(models.PointerModel)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: object, struct_type: _StructType) -> None:
        super().__init__(manager, struct_type, WORD.as_pointer())


_TYPES: dict[object, types.Type] = {
    Reals: _Pointer(types.float64),
    Ints: _Pointer(types.int64),
    Singles: _Pointer(types.float32),
    Counter: types.int64,
    int: types.int64,
    float: types.float64,
}
# By struct, each field's position and annotation.
_FIELDS: dict[str, dict[str, tuple[int, type]]] = {}


def _type_of(annotation: type) -> types.Type:
    return _TYPES.get(annotation) or _StructType(annotation.__name__)


class Struct:
    """A C struct. A subclass's annotations are its fields, of 8 bytes each and 0 until set."""

    _fields: ClassVar[dict[str, tuple[int, type]]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["_fields"]
        cls._fields = {name: (at, kind) for at, (name, kind) in enumerate(hints.items())}
        _FIELDS[cls.__name__] = cls._fields
        for name in () if TYPED_QUICKLY else hints:
            _type_field(name)

    def __init__(self, **values: Any) -> None:
        self._words = array("q", bytes(8 * len(self._fields)))
        self.address = self._words.buffer_info()[0]
        self.set(**values)

    def read(self, name: str) -> int:
        """A counter, as compiled code left it."""
        return self._words[self._fields[name][0]]

    def __reduce__(self) -> NoReturn:
        raise TypeError("a struct holds addresses, which mean nothing in a copy")

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._words = self._words[:]
        twin.address = twin._words.buffer_info()[0]
        return twin

    def set(self, **values: Any) -> None:
        """Set fields, and keep what they point to alive as attributes. None is a null pointer."""
        kept, words, fields = vars(self), self._words, self._fields
        for name, value in values.items():
            at, kind = fields[name]
            if kind is Counter:
                kept[name] = words[at] = value
            elif kept.get(name, self) is not value:
                kept[name] = ...  # so that Ctrl-C cannot leave it looking set
                if kind is float:
                    np.frombuffer(words)[at] = value
                elif isinstance(value, np.ndarray):
                    value = np.ascontiguousarray(value, np.float64 if kind is Reals else np.int64)
                    words[at] = address_of(value)
                else:
                    words[at] = value.address if isinstance(value, Struct) else value or 0
                kept[name] = value


def view(kind: type) -> Intrinsic:
    """A compiled function from an address to the struct or pointer there."""
    target = _type_of(kind)

    @intrinsic
    def at(typing_context: object, address: types.Type) -> Typed:
        def generate(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
            return builder.inttoptr(values[0], context.get_value_type(target))

        return target(types.int64), generate

    return at


@intrinsic
def call(typing_context: object, function: types.Type, *arguments: types.Type) -> Typed:
    """Call the C function at an address. It takes numbers and pointers, and returns an integer."""

    def generate(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(WORD, [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.int64(types.int64, types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def never_inline(typing_context: object) -> Typed:
    """Keep the calling function out of line, so that its many callers share one copy."""

    def generate(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
        builder.function.attributes.discard("alwaysinline")
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def short_loops(typing_context: object) -> Typed:
    """Mark the calling function's loops as too short to be worth vectorising or unrolling."""

    def generate(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


def _type_fields_quickly() -> bool:
    """Tell numba the types of all fields at once, by a private part of it. False if that fails."""
    try:
        from numba.core.typing.templates import AttributeTemplate
    except ImportError:
        return False
    if not hasattr(AttributeTemplate, "generic_resolve"):
        return False

    class FieldTypes(AttributeTemplate):
        key = _StructType

        def generic_resolve(self, struct: _StructType, name: str) -> types.Type:
            return _type_of(_FIELDS[struct.name][name][1])

    infer_getattr(FieldTypes)
    return True


@cache
def _type_field(name: str) -> None:
    """Tell numba one field's type by its public interface, which compiles a function for each."""

    @intrinsic
    def read(typing_context: object, struct: _StructType) -> Typed:
        def generate(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
            return _load_field(context, builder, struct, values[0], name)

        return _type_of(_FIELDS[struct.name][name][1])(struct), generate

    overload_attribute(_StructType, name)(lambda struct: lambda struct: read(struct))


TYPED_QUICKLY = _type_fields_quickly()


def _field(
    context: Context, builder: IRBuilder, struct: _StructType, value: Value, name: str
) -> Value:
    at, annotation = _FIELDS[struct.name][name]
    kind = context.get_value_type(_type_of(annotation))
    return builder.bitcast(builder.gep(value, [WORD(at)]), kind.as_pointer())


@lower_getattr_generic(_StructType)
def _load_field(
    context: Context, builder: IRBuilder, struct: _StructType, value: Value, name: str
) -> Value:
    loaded = builder.load(_field(context, builder, struct, value, name))
    if _FIELDS[struct.name][name][1] is not Counter:
        # Or else every store through a pointer would force it to be loaded again.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


@lower_setattr_generic(_StructType)
def _store_field(
    context: Context, builder: IRBuilder, signature: Any, values: list[Value], name: str
) -> None:
    builder.store(values[1], _field(context, builder, signature.args[0], values[0], name))


@type_callable(operator.add)
def _type_of_moved_pointer(context: object) -> object:
    def typer(pointer: types.Type, entries: types.Type) -> types.Type | None:
        moves = isinstance(pointer, _Pointer) and isinstance(entries, types.Integer)
        return pointer if moves else None

    return typer


@lower_builtin(operator.add, _Pointer, types.Integer)
def _move_pointer(context: Context, builder: IRBuilder, _: object, values: list[Value]) -> Value:
    return builder.gep(values[0], [values[1]])
