"""Sixteen float32 numbers that numba treats as one, real or complex.

An element of an array of dtype REAL or COMPLEX holds one value for each of 16 snapshots. In a kernel
it adds, multiplies and mixes with scalars like a number, and each operation is a vector instruction.
So a kernel reads as the arithmetic of one snapshot, and never depends on LLVM's loop vectoriser,
which does poorly on loops of a hundred snapshots. LLVM splits the vectors to fit any processor.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numba.core.cgutils
import numba.extending
import numpy as np
from llvmlite import ir

LANES = 16
REAL = np.dtype([("re", np.float32, LANES)])
COMPLEX = np.dtype([("re", np.float32, LANES), ("im", np.float32, LANES)])

Lanes = Any  # a value of the types below, which exist only inside kernels
LaneArray = np.ndarray[Any, Any]  # an array of dtype REAL or COMPLEX

# Numba's extension interface has no usable type hints.
types: Any = numba.types
cgutils: Any = numba.core.cgutils
extending: Any = numba.extending
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_FAST = ("fast",)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, planes: int) -> None:
        self.planes = planes
        super().__init__(f"lanes{planes}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if _STORED.get(other) == self else None


_REAL, _COMPLEX = _LanesType(1), _LanesType(2)
_STORED = {numba.from_dtype(REAL): _REAL, numba.from_dtype(COMPLEX): _COMPLEX}


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.planes))


class _Planes(NamedTuple):
    re: Any
    im: Any = None


def _is_lanes(kind: Any) -> bool:
    return isinstance(kind, _LanesType) or kind in _STORED


def _is_complex(kind: Any) -> bool:
    return isinstance(kind, types.Complex) or _STORED.get(kind, kind) == _COMPLEX


def _widest(*kinds: Any) -> _LanesType:
    return _COMPLEX if any(map(_is_complex, kinds)) else _REAL


def _plane_pointer(builder: Any, record: Any, plane: int) -> Any:
    return builder.gep(builder.bitcast(record, _VECTOR.as_pointer()), [_INT(plane)])


def _read(context: Any, builder: Any, kind: Any, value: Any) -> _Planes:
    """The vectors of lanes, of an array's element, or of a scalar repeated in every lane."""
    planes = range(1 + _is_complex(kind))
    if isinstance(kind, _LanesType):
        return _Planes(*(builder.extract_value(value, plane) for plane in planes))
    if kind in _STORED:
        return _Planes(*(builder.load(_plane_pointer(builder, value, plane), align=4) for plane in planes))
    single = context.cast(builder, value, kind, types.complex64)
    firsts = [
        builder.insert_element(_VECTOR(None), builder.extract_value(single, n), _INT(0)) for n in planes
    ]
    return _Planes(*(builder.shuffle_vector(first, first, _INTS(None)) for first in firsts))


def _pack(builder: Any, planes: _Planes) -> Any:
    return cgutils.pack_array(builder, [plane for plane in planes if plane is not None])


def _all(value: float) -> Any:
    return _VECTOR([value] * LANES)


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=_FAST)


def _define(function: Any, result: Callable[..., Any], emit: Callable[..., Any], arity: int = 1) -> None:
    """Teach numba `function` on lanes: `result` gives its type, and `emit` builds its instructions."""

    def typer(*kinds: Any) -> Any:
        usable = all(_is_lanes(kind) or isinstance(kind, types.Number) for kind in kinds)
        return result(*kinds) if usable and (any(map(_is_lanes, kinds)) or function is splat) else None

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        made = emit(
            builder, *(_read(context, builder, *pair) for pair in zip(call.args, values, strict=True))
        )
        if isinstance(call.return_type, _LanesType):
            return _pack(builder, made)
        return made.re if made.im is None else cgutils.make_anonymous_struct(builder, made)

    extending.type_callable(function)(
        lambda _: (lambda a: typer(a)) if arity == 1 else (lambda a, b: typer(a, b))
    )
    for kinds in itertools.product((_LanesType, types.Record, types.Number), repeat=arity):
        if set(kinds) != {types.Number} or function is splat:
            extending.lower_builtin(function, *kinds)(lower)


def _add(builder: Any, a: _Planes, b: _Planes) -> _Planes:
    im = builder.fadd(a.im, b.im, flags=_FAST) if a.im and b.im else a.im or b.im
    return _Planes(builder.fadd(a.re, b.re, flags=_FAST), im)


def _negate(builder: Any, a: _Planes) -> _Planes:
    return _Planes(*(builder.fneg(plane, flags=_FAST) for plane in a if plane))


def _subtract(builder: Any, a: _Planes, b: _Planes) -> _Planes:
    return _add(builder, a, _negate(builder, b))


def _multiply(builder: Any, a: _Planes, b: _Planes) -> _Planes:
    by_real = _Planes(*(builder.fmul(plane, b.re, flags=_FAST) for plane in a if plane))
    if b.im is None:
        return by_real
    by_imaginary = [builder.fmul(plane, b.im, flags=_FAST) for plane in a if plane]
    if a.im is None:
        return _Planes(by_real.re, by_imaginary[0])
    return _add(builder, by_real, _Planes(builder.fneg(by_imaginary[1], flags=_FAST), by_imaginary[0]))


def _divide(builder: Any, a: _Planes, b: _Planes) -> _Planes:
    return _multiply(builder, a, _Planes(builder.fdiv(_all(1), b.re, flags=_FAST)))


def _conjugate(builder: Any, a: _Planes) -> _Planes:
    return _Planes(a.re, a.im and builder.fneg(a.im, flags=_FAST))


def _less(builder: Any, a: _Planes, b: _Planes) -> _Planes:
    return _Planes(builder.select(builder.fcmp_ordered("<", a.re, b.re), _all(1), _all(0)))


def _log2(builder: Any, a: _Planes) -> _Planes:
    """The float's bits read as a number are exponent + fraction; a cubic mends the fraction to 0.001."""
    bits = builder.bitcast(a.re, _INTS)
    scaled, fraction = (
        _multiply(builder, _Planes(builder.sitofp(part, _VECTOR)), _Planes(_all(2.0**-23)))
        for part in (bits, builder.and_(bits, _INTS([2**23 - 1] * LANES)))
    )
    mend = _Planes(_all(0.15639))
    for coefficient in (-0.57725, 0.42086, -127):
        mend = _add(builder, _multiply(builder, mend, fraction), _Planes(_all(coefficient)))
    return _add(builder, scaled, mend)


def _exp2(builder: Any, a: _Planes) -> _Planes:
    bits = _multiply(builder, _add(builder, a, _Planes(_all(127))), _Planes(_all(2.0**23)))
    return _Planes(builder.bitcast(builder.fptosi(bits.re, _INTS), _VECTOR))


def _total(builder: Any, a: _Planes) -> _Planes:
    return _Planes(*(_call(builder, "vector.reduce.fadd", _FLOAT, _FLOAT(0), plane) for plane in a if plane))


def _instruction(name: str, returns: Any = _VECTOR) -> Callable[..., _Planes]:
    return lambda builder, *operands: _Planes(_call(builder, name, returns, *(a.re for a in operands)))


def _real(*kinds: Any) -> _LanesType:
    return _REAL


def _also_for_scalars(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """So that small dense algebra is written once, for lanes and for plain numbers."""
    extending.overload(function, strict=False)(lambda z: function if isinstance(z, types.Number) else None)
    return function


@_also_for_scalars
def conj(z: Lanes) -> Lanes:
    return z.conjugate()


@_also_for_scalars
def real(z: Lanes) -> Lanes:
    return z.real


@_also_for_scalars
def power(z: Lanes) -> Lanes:
    return z.real * z.real + z.imag * z.imag


def splat(scalar: complex) -> Lanes:
    """The scalar in every lane."""


def total(z: Lanes) -> Any:
    """The sum over the lanes."""


def largest(x: Lanes) -> Any:
    """The maximum over the lanes."""


def sqrt(x: Lanes) -> Lanes:
    """The square root in each lane."""


def log2(x: Lanes) -> Lanes:
    """The logarithm in each lane, to three decimals."""


def exp2(x: Lanes) -> Lanes:
    """Two to the power of each lane, within 6 %."""


for _function in (operator.add, operator.iadd):
    _define(_function, _widest, _add, 2)
for _function in (operator.sub, operator.isub):
    _define(_function, _widest, _subtract, 2)
for _function in (operator.mul, operator.imul):
    _define(_function, _widest, _multiply, 2)
_define(operator.truediv, lambda a, b: None if _is_complex(b) else _widest(a), _divide, 2)
_define(operator.lt, _real, _less, 2)  # 1 where true, 0 where false
_define(max, _real, _instruction("maxnum"), 2)
_define(splat, _widest, lambda builder, a: a)
_define(conj, _widest, _conjugate)
_define(real, _real, lambda builder, a: _Planes(a.re))
_define(power, _real, lambda builder, a: _Planes(_multiply(builder, a, _conjugate(builder, a)).re))
_define(sqrt, _real, _instruction("sqrt"))
_define(log2, _real, _log2)
_define(exp2, _real, _exp2)
_define(largest, lambda a: types.float32, _instruction("vector.reduce.fmax", _FLOAT))
_define(total, lambda a: types.complex64 if _is_complex(a) else types.float32, _total)


def _load(context: Any, builder: Any, stored: Any, kind: Any, value: Any) -> Any:
    return _pack(builder, _read(context, builder, stored, value))


def _type_store(context: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(array, types.Array) and _STORED.get(array.dtype) == value else None

    return typer


def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array, index, kind = call.args
    record = context.get_function(operator.getitem, array.dtype(array, index))(builder, values[:2])
    for plane in range(kind.planes):
        builder.store(
            builder.extract_value(values[2], plane), _plane_pointer(builder, record, plane), align=4
        )
    return context.get_dummy_value()


extending.lower_cast(types.Record, _LanesType)(_load)
extending.type_callable(operator.setitem)(_type_store)
extending.lower_builtin(operator.setitem, types.Buffer, types.Any, _LanesType)(_store)
