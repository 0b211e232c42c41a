"""Sixteen float32 numbers that a kernel treats as one, so that it is vectorised for certain.

`Lanes` take + − * / abs min max and comparisons, with each other or with plain numbers. LLVM maps
them onto whatever registers the processor has. Nothing here checks an index, and the functions
exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

Lanes: TypeAlias = Any

WIDTH = 16
BAND = 8  # rows of lanes that are summed together: enough to keep the multipliers busy

_REALS, _INTEGERS, _FLAGS = (
    ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)
# 2^f for |f| ≤ ½, to 1e-7, from the highest power down.
_POWER_TERMS = (1.3276472e-3, 9.6755413e-3, 5.5507133e-2, 0.24022120, 0.69314697, 1.00000007)
# log₂(1 + f) / f for |f| ≤ ⅓, to 2e-5.
_LOG_TERMS = (-0.2766924, 0.3230053, -0.3587733, 0.4795787, -0.7213714, 1.442702)


@register_jitable
def whole_lanes(count: int) -> int:
    """`count`, rounded up to a multiple of `WIDTH`."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


_LANES, _MASK, _BAND = map(_Vector, ("lanes", "mask", "band"))


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        forms = {"lanes": _REALS, "mask": _FLAGS, "band": ir.ArrayType(_REALS, BAND)}
        super().__init__(manager, kind, forms[kind.name])


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_REALS(None), value, _INTEGERS.element(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    form = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, form, f"llvm.{name}")
    return builder.call(function, values, fastmath=("reassoc", "nnan") * ("reduce" in name))


def _define(function: Any, result: Any, emit: Callable[..., Any], *takes: _Vector) -> None:
    """Let `function` take such vectors; a number may stand for all but one of the lanes."""

    def typed(kinds: tuple[Any, ...]) -> Any:
        fits = len(kinds) == len(takes) and any(isinstance(kind, _Vector) for kind in kinds)
        for kind, wanted in zip(kinds, takes, strict=False):
            fits &= kind == wanted or (wanted == _LANES and isinstance(kind, types.Number))
        return result if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    typers: Any = [
        lambda a: typed((a,)),
        lambda a, b: typed((a, b)),
        lambda a, b, c: typed((a, b, c)),
    ]
    type_callable(function)(lambda _: typers[len(takes) - 1])
    for first in range(1 + (takes == (_LANES, _LANES))):
        forms: list[Any] = [types.Any] * len(takes)
        forms[:first], forms[first] = [types.Number] * first, takes[first]
        lower_builtin(function, *forms)(lower)


def where(mask: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """`chosen` in the lanes of a comparison that hold, `otherwise` in the rest."""


def bits(mask: Lanes) -> Any:
    """A comparison as an integer, with bit n for lane n."""


def tally(mask: Lanes) -> Any:
    """In how many lanes a comparison holds."""


def total(lanes: Lanes) -> Any:
    """The sum of the lanes."""


def highest(lanes: Lanes) -> Any:
    """The largest of the lanes."""


def root(lanes: Lanes) -> Lanes:
    """Square roots."""


def log2(lanes: Lanes) -> Lanes:
    """Of positive numbers, to 2e-5."""


def exp2_minus(times: Lanes) -> Lanes:
    """2^−times, but no less than 2^−42: a product of three must not be a slow denormal."""


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd.v16f32", _REALS, a, b, c)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def _polynomial(builder: Any, terms: tuple[float, ...], at: Any) -> Any:
    value = _REALS(terms[0])
    for term in terms[1:]:
        value = _fused(builder, value, at, _REALS(term))
    return value


def _log2(builder: Any, lanes: Any) -> Any:
    whole, two_thirds = builder.bitcast(lanes, _INTEGERS), _INTEGERS(0x3F2AAAAB)
    exponent = builder.ashr(builder.sub(whole, two_thirds), _INTEGERS(23))
    near_one = builder.bitcast(builder.sub(whole, builder.shl(exponent, _INTEGERS(23))), _REALS)
    rest = builder.fsub(near_one, _REALS(1.0))
    ratio = _polynomial(builder, _LOG_TERMS, rest)
    return _fused(builder, ratio, rest, builder.sitofp(exponent, _REALS))


def _exp2_minus(builder: Any, times: Any) -> Any:
    times = _choice("<")(builder, times, _REALS(42.0))
    # Adding 1.5 · 2²³ rounds to a whole number, and leaves it in the lowest bits.
    shifted = builder.fsub(_REALS(1.5 * 2**23), times)
    rest = builder.fsub(builder.fsub(_REALS(1.5 * 2**23), shifted), times)
    value = _polynomial(builder, _POWER_TERMS, rest)
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS(23))
    return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), exponent), _REALS)


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _LANES, getattr(ir.IRBuilder, _code), _LANES, _LANES)
for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define(getattr(operator, _name), _MASK, _comparison(_code), _LANES, _LANES)
_define(min, _LANES, _choice("<"), _LANES, _LANES)
_define(max, _LANES, _choice(">"), _LANES, _LANES)
_define(abs, _LANES, lambda b, a: _call(b, "fabs.v16f32", _REALS, a), _LANES)
_define(root, _LANES, lambda b, a: _call(b, "sqrt.v16f32", _REALS, a), _LANES)
_define(log2, _LANES, _log2, _LANES)
_define(exp2_minus, _LANES, _exp2_minus, _LANES)
_define(operator.and_, _MASK, ir.IRBuilder.and_, _MASK, _MASK)
_define(operator.or_, _MASK, ir.IRBuilder.or_, _MASK, _MASK)
_define(where, _LANES, ir.IRBuilder.select, _MASK, _LANES, _LANES)
_define(bits, types.int64, _bits, _MASK)
_define(tally, types.int64, lambda b, a: b.ctpop(_bits(b, a)), _MASK)
_define(
    total,
    types.float32,
    lambda b, a: _call(b, "vector.reduce.fadd.v16f32", ir.FloatType(), ir.FloatType()(0), a),
    _LANES,
)
_define(
    highest,
    types.float32,
    lambda b, a: _call(b, "vector.reduce.fmax.v16f32", ir.FloatType(), a),
    _LANES,
)


def _access(result: Any, emit: Callable[..., Any], array: Any, *kinds: Any) -> Any:
    """An intrinsic on a float32 array at an index, whose `emit` is given that element's address."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        index = cgutils.unpack_tuple(builder, values[1]) if array.ndim > 1 else [values[1]]
        return emit(
            builder, cgutils.get_item_pointer(context, builder, array, parts, index), *values[2:]
        )

    if array.dtype != types.float32 or array.layout != "C":
        return None
    index = types.UniTuple(types.intp, array.ndim) if array.ndim > 1 else types.intp
    return result(array, index, *kinds), lower


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _REALS.as_pointer()), align=4)


def _store(builder: Any, address: Any, lanes: Any) -> None:
    builder.store(lanes, builder.bitcast(address, _REALS.as_pointer()), align=4)


def _band_addresses(builder: Any, address: Any, stride: Any) -> list[Any]:
    return [builder.gep(address, [builder.mul(stride, stride.type(n))]) for n in range(BAND)]


# Callers leave out the first argument of these, which type checkers do not know.
_intrinsic: Callable[[Any], Any] = intrinsic


@_intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The number of the lowest bit that is set in an integer."""
    return types.int64(types.int64), lambda _, b, __, values: b.cttz(*values, cgutils.false_bit)


@_intrinsic
def filled(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(types.float32), lambda _, builder, __, values: _repeated(builder, values[0])


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at `index`."""
    return _access(_LANES, _load, array)


@_intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """The element at `index`, in every lane."""
    return _access(_LANES, lambda builder, at: _repeated(builder, builder.load(at)), array)


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes from `index` on."""
    return _access(types.void, _store, array, _LANES)


@_intrinsic
def empty_band(_: Any) -> Any:
    """`BAND` rows of lanes, all 0."""
    return _BAND(), lambda *_: ir.ArrayType(_REALS, BAND)(None)


@_intrinsic
def plus_rows(_: Any, array: Any, index: Any, stride: Any, factor: Any, band: Any) -> Any:
    """`band`, plus `factor` times the rows that lie `stride` elements apart from `index` on."""

    def emit(builder: Any, address: Any, stride: Any, factor: Any, band: Any) -> Any:
        rows = [_load(builder, at) for at in _band_addresses(builder, address, stride)]
        return _plus(builder, rows, factor, band)

    return _access(_BAND, emit, array, types.intp, _LANES, _BAND)


@_intrinsic
def plus_outer(_: Any, array: Any, index: Any, factor: Any, band: Any) -> Any:
    """`band`, plus `factor` times one element for each row, from `index` on."""

    def emit(builder: Any, address: Any, factor: Any, band: Any) -> Any:
        addresses = _band_addresses(builder, address, cgutils.intp_t(1))
        rows = [_repeated(builder, builder.load(at)) for at in addresses]
        return _plus(builder, rows, factor, band)

    return _access(_BAND, emit, array, _LANES, _BAND)


def _plus(builder: Any, rows: list[Any], factor: Any, band: Any) -> Any:
    sums = cgutils.unpack_tuple(builder, band, BAND)
    pairs = zip(rows, sums, strict=True)
    return cgutils.pack_array(builder, [_fused(builder, row, factor, old) for row, old in pairs])


@_intrinsic
def store_band(_: Any, array: Any, index: Any, stride: Any, band: Any) -> Any:
    """Write the rows `stride` elements apart, from `index` on."""

    def emit(builder: Any, address: Any, stride: Any, band: Any) -> None:
        for n, at in enumerate(_band_addresses(builder, address, stride)):
            _store(builder, at, builder.extract_value(band, n))

    return _access(types.void, emit, array, types.intp, _BAND)
