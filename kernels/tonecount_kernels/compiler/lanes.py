"""Eight numbers, real or complex, that kernels add and multiply as one value.

LLVM vectorises a plain loop by itself, but not a butterfly, a transposition, or a sum over tones
inside a loop over samples. These are its vector types, so they suit any processor. `+`, `-`, `*`
and a real `/` take lanes or scalars, which are rounded to the lanes' precision. For kernels only.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

LANES = 8
Lanes = Any

_INDEX = ir.IntType(32)
_FUSE = ("contract",)
_Parts = list[Any]  # one LLVM vector if real, two if complex


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, precision: Any, is_complex: bool) -> None:
        self.precision, self.parts = precision, 1 + is_complex
        number = ir.FloatType() if precision == types.float32 else ir.DoubleType()
        self.vector = ir.VectorType(number, LANES)
        super().__init__(f"{'complex' if is_complex else 'real'}_lanes_{precision}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.parts))


class _Call:
    """The code of one call, as it is being written."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.kinds, self.result = signature.args, signature.return_type

    def index(self, argument: int) -> Any:
        return self.context.cast(
            self.builder, self.values[argument], self.kinds[argument], types.intp
        )

    def parts(self, argument: int) -> _Parts:
        """An argument's vectors. A scalar fills every lane, at the call's precision."""
        kind, value, builder = self.kinds[argument], self.values[argument], self.builder
        if isinstance(kind, _Lanes):
            return [builder.extract_value(value, part) for part in range(kind.parts)]
        numbers = [value]
        if isinstance(kind, types.Complex):
            kind, numbers = kind.underlying_float, cgutils.unpack_tuple(builder, value, 2)
        precision = next(
            each.precision for each in (self.result, *self.kinds) if isinstance(each, _Lanes)
        )
        return [self.fill(self.context.cast(builder, each, kind, precision)) for each in numbers]

    def fill(self, number: Any) -> Any:
        vector = ir.VectorType(number.type, LANES)(ir.Undefined)
        vector = self.builder.insert_element(vector, number, _INDEX(0))
        return self.shuffle(vector, vector, [0] * LANES)

    def shuffle(self, first: Any, second: Any, picks: Iterable[int]) -> Any:
        mask = ir.VectorType(_INDEX, LANES)([_INDEX(pick) for pick in picks])
        return self.builder.shuffle_vector(first, second, mask)

    def address(self, argument: int, at: Any, checked: bool = True) -> Any:
        """Of the vector that starts at this index of a row."""
        context, builder, kind = self.context, self.builder, self.kinds[argument]
        row = context.make_array(kind)(context, builder, self.values[argument])
        if checked and context.enable_boundscheck:
            for index in at, builder.add(at, at.type(LANES - 1)):
                cgutils.do_boundscheck(context, builder, index, row.nitems)
        vector = _Lanes(kind.dtype, False).vector
        return builder.bitcast(builder.gep(row.data, [at]), vector.as_pointer())

    def intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [each.type for each in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)


def _define(
    key: Any, result: Callable[..., Any], write: Callable[[_Call], Any], *matching: Any
) -> None:
    """Teach numba a function: `result` gives its type, or `None`, and `write` its code."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            kind = result(*kinds)
            return None if kind is None else kind(*kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = write(_Call(context, builder, signature, values))
        if isinstance(signature.return_type, _Lanes):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if value is None else value

    Template.key = key
    infer_global(key, types.Function(Template))
    for kinds in matching or [(types.VarArg(types.Any),)]:
        lower_builtin(key, *kinds)(lower)


def _function(result: Callable[..., Any]) -> Callable[[Callable[[_Call], Any]], Callable[..., Any]]:
    def define(write: Callable[[_Call], Any]) -> Callable[..., Any]:
        _define(write, result, write)
        return write

    return define


def _common(first: Any, second: Any) -> _Lanes | None:
    lanes = [kind for kind in (first, second) if isinstance(kind, _Lanes)]
    if not lanes:
        return None
    is_complex = any(isinstance(kind, types.Complex) for kind in (first, second))
    return _Lanes(lanes[0].precision, is_complex or any(kind.parts == 2 for kind in lanes))


def _add(call: _Call) -> _Parts:
    first, second = call.parts(0), call.parts(1)
    sums = [call.builder.fadd(*pair, flags=_FUSE) for pair in zip(first, second, strict=False)]
    return sums + first[len(sums) :] + second[len(sums) :]


def _subtract(call: _Call) -> _Parts:
    first, second = call.parts(0), call.parts(1)
    rest = [call.builder.fsub(*pair, flags=_FUSE) for pair in zip(first, second, strict=False)]
    return rest + first[len(rest) :] + [call.builder.fneg(part) for part in second[len(rest) :]]


def _multiply(call: _Call) -> _Parts:
    builder = call.builder
    products = [builder.fmul(a, b, flags=_FUSE) for a in call.parts(0) for b in call.parts(1)]
    if len(products) < 4:
        return products
    ii, iq, qi, qq = products
    return [builder.fsub(ii, qq, flags=_FUSE), builder.fadd(iq, qi, flags=_FUSE)]


def _divide(call: _Call) -> _Parts:
    (divisor,) = call.parts(1)
    return [call.builder.fdiv(part, divisor, flags=_FUSE) for part in call.parts(0)]


for _operators, _write in (
    ((operator.truediv,), _divide),
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
):
    for _operator in _operators:
        _pairs = (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)
        _define(_operator, _common, _write, *_pairs)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _Lanes

    def generic_resolve(self, kind: _Lanes, name: str) -> Any:
        return _Lanes(kind.precision, False) if name in ("real", "imag")[: kind.parts] else None


def _part(context: Any, builder: Any, kind: _Lanes, value: Any, name: str) -> Any:
    return cgutils.pack_array(builder, [builder.extract_value(value, int(name == "imag"))])


lower_getattr_generic(_Lanes)(_part)


@_function(lambda row, at: _Lanes(row.dtype, False))
def load(call: _Call) -> _Parts:
    """load(row, at): row[at : at + LANES], which must all exist."""
    return [call.builder.load(call.address(0, call.index(1)), align=4)]


@_function(lambda row, at, values: types.void)
def store(call: _Call) -> None:
    """store(row, at, values): the reverse of `load`."""
    call.builder.store(call.parts(2)[0], call.address(0, call.index(1)), align=4)


@_function(lambda row, at: types.void)
def prefetch(call: _Call) -> None:
    """prefetch(row, at): start to bring row[at] into the cache. It need not exist."""
    address = call.builder.bitcast(call.address(0, call.index(1), False), cgutils.voidptr_t)
    call.intrinsic("llvm.prefetch.p0", ir.VoidType(), address, *map(_INDEX, (0, 2, 1)))


@_function(lambda value: _Lanes(types.float64, isinstance(value, types.Complex)))
def spread(call: _Call) -> _Parts:
    """spread(value): the scalar in every lane, in double precision."""
    return call.parts(0)


@_function(lambda real, imag: _Lanes(real.precision, True))
def join(call: _Call) -> _Parts:
    """join(real, imag): real + j·imag."""
    return call.parts(0) + call.parts(1)


@_function(lambda first, second: _Lanes(first.precision, True))
def unzip(call: _Call) -> _Parts:
    """unzip(first, second): twice LANES real numbers in a row, taken as pairs of I and Q."""
    both = call.parts(0) + call.parts(1)
    return [call.shuffle(both[0], both[1], range(part, 2 * LANES, 2)) for part in range(2)]


@_function(lambda values: values)
def turn(call: _Call) -> _Parts:
    """turn(values): −j·values."""
    real, imag = call.parts(0)
    return [imag, call.builder.fneg(real)]


@_function(lambda values: values)
def reverse(call: _Call) -> _Parts:
    """reverse(values): the last lane first."""
    return [call.shuffle(part, part, reversed(range(LANES))) for part in call.parts(0)]


@_function(lambda values: _Lanes(types.float32, values.parts == 2))
def single(call: _Call) -> _Parts:
    """single(values): rounded to single precision."""
    return [call.builder.fptrunc(part, call.result.vector) for part in call.parts(0)]


@_function(lambda values, start, stop: values)
def keep(call: _Call) -> _Parts:
    """keep(values, start, stop): with zeros in the lanes outside this range."""
    builder, start, stop = call.builder, call.fill(call.index(1)), call.fill(call.index(2))
    lanes = start.type(list(range(LANES)))
    kept = builder.and_(
        builder.icmp_signed(">=", lanes, start), builder.icmp_signed("<", lanes, stop)
    )
    return [builder.select(kept, part, part.type(None)) for part in call.parts(0)]


@_function(lambda: _Lanes(types.float64, False))
def lane_numbers(call: _Call) -> _Parts:
    """lane_numbers(): 0, 1, 2, and so on."""
    return [call.result.vector([float(lane) for lane in range(LANES)])]


def _each_lane(call: _Call, name: str) -> _Parts:
    suffix = f"v{LANES}f{call.result.precision.bitwidth}"
    return [call.intrinsic(f"llvm.{name}.{suffix}", call.result.vector, call.parts(0)[0])]


@_function(lambda values: values)
def nearest(call: _Call) -> _Parts:
    """nearest(values): the whole number nearest to each real one."""
    return _each_lane(call, "rint")


@_function(lambda values: values)
def root(call: _Call) -> _Parts:
    """root(values): the square root of each real one."""
    return _each_lane(call, "sqrt")


@_function(lambda values, levels: values)
def exceeds(call: _Call) -> _Parts:
    """exceeds(values, levels): 1 in each real lane that is above its level, and 0 elsewhere."""
    above = call.builder.fcmp_ordered(">", call.parts(0)[0], call.parts(1)[0])
    vector = call.result.vector
    return [call.builder.select(above, vector([1.0] * LANES), vector(None))]


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _fold(call: _Call, combine: Callable[[Any, Any], Any]) -> Any:
    lanes = call.parts(0)[0]
    for half in 4, 2, 1:
        lanes = combine(lanes, call.shuffle(lanes, lanes, [k | half for k in range(LANES)]))
    return call.builder.extract_element(lanes, _INDEX(0))


@_function(lambda first, second: first)
def larger(call: _Call) -> _Parts:
    """larger(first, second): lane by lane, of real ones."""
    return [_larger(call.builder, call.parts(0)[0], call.parts(1)[0])]


@_function(lambda values: values.precision)
def lane_sum(call: _Call) -> Any:
    """lane_sum(values): of real lanes."""
    return _fold(call, call.builder.fadd)


@_function(lambda values: values.precision)
def lane_max(call: _Call) -> Any:
    """lane_max(values): of real lanes."""
    return _fold(call, partial(_larger, call.builder))


@_function(lambda values, level: types.int64)
def lanes_above(call: _Call) -> Any:
    """lanes_above(values, level): a bit for each real lane that exceeds the scalar."""
    above = call.builder.fcmp_ordered(">", call.parts(0)[0], call.parts(1)[0])
    return call.builder.zext(call.builder.bitcast(above, ir.IntType(LANES)), ir.IntType(64))


@_function(lambda bits: types.int64)
def lowest_bit(call: _Call) -> Any:
    """lowest_bit(bits): the number of the lowest one that is set."""
    bits = call.index(0)
    return call.builder.cttz(bits, cgutils.false_bit)


@_function(lambda into, at, source, start, step: types.void)
def transpose(call: _Call) -> None:
    """transpose(into, at, source, start, step): copy a square whose rows are `step` apart."""
    builder, step = call.builder, call.index(4)
    offsets = [builder.mul(step, step.type(row)) for row in range(LANES)]
    places = [call.address(2, builder.add(call.index(3), offset)) for offset in offsets]
    rows = [builder.load(place, align=4) for place in places]
    for bit in 4, 2, 1:  # exchange this bit between the row's number and the lane's
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        picks = low, [pick + bit for pick in low]
        rows = [
            call.shuffle(rows[row & ~bit], rows[row | bit], picks[bool(row & bit)])
            for row in range(LANES)
        ]
    for offset, row in zip(offsets, rows, strict=True):
        builder.store(row, call.address(0, builder.add(call.index(1), offset)), align=4)
