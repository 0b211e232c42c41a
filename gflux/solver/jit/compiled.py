"""How kernels are compiled, and an exponential that the compiler can vectorise."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import unliteral
from numba.extending import intrinsic, overload

from gflux.solver.jit.cache import KernelCache
from gflux.solver.jit.linking import callees_only_linked

Function = TypeVar("Function", bound=Callable[..., Any])

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.693145751953125  # few enough bits that its multiples are exact, in float32 too
_LN2_LOW = 1.42860682030941723212e-6
_TAYLOR_64 = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_TAYLOR_32 = tuple(np.float32(term) for term in _TAYLOR_64[-7:])


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    # No fastmath: a callee is optimised anew in each caller, and which copy runs depends on what
    # was cached. A resumed run must give the same bits all the same.
    usual: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
    with _compiler_on():
        return numba.jit(function, nopython=True, **usual, **options)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL."""
    compiled = _jit(function, nogil=True, _nrt=True, forceinline=False)
    with suppress(OSError):  # without its source, each process compiles it for itself
        compiled._cache = KernelCache(function)
        compiled.compile = compiled._cache.compiling()(compiled.compile)
    compiled.compile = _compiler_on()(callees_only_linked()(compiled.compile))
    return cast(Function, compiled)


@contextmanager
def _compiler_on() -> Iterator[None]:
    """Kernels are compiled even under NUMBA_DISABLE_JIT, as their vectors have no Python form.

    The garbage collector is held meanwhile: it would take an eighth of the time, and find little.
    """
    config: Any = numba.config
    with global_compiler_lock:
        collects, is_disabled, config.DISABLE_JIT = gc.isenabled(), config.DISABLE_JIT, 0
        gc.disable()
        try:
            yield
        finally:
            config.DISABLE_JIT = is_disabled
            if collects:
                gc.enable()


def subkernel(function: Function) -> Function:
    """Compile a function that only compiled code calls, which is quicker to build than a kernel.

    It counts no references, so it cannot allocate arrays.
    """
    return _callee(function, _nrt=False, forceinline=False)


def allocating_subkernel(function: Function) -> Function:
    """A `subkernel` that may allocate arrays, at the cost of counting references."""
    return _callee(function, _nrt=True, forceinline=False)


def inlined_subkernel(function: Function) -> Function:
    """A `subkernel` for a step of an innermost loop: LLVM always inlines it."""
    return _callee(function, _nrt=False, forceinline=True)


def _callee(function: Function, **options: bool) -> Function:
    compiled = _jit(function, no_cpython_wrapper=True, **options)
    # numba would compile it again for every constant that it is given.
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template([*map(unliteral, kinds)], named)
    return cast(Function, compiled)


def spliced_subkernel(function: Function) -> Function:
    """A function whose code numba splices into its caller's, before either is compiled.

    It is for a link in a long chain of calls, where every link would compile the rest anew.
    """
    return cast(Function, _jit(function, inline="always"))


def decay(exponent: float, like: Any) -> float:
    """exp(−exponent) for exponent ≥ 0, in the precision of the array `like`.

    What is below 1e-10 in float32, or 1e-26 in float64, is 0: products of three such factors
    would be denormal, which is a hundred times slower.
    """
    return math.exp(-exponent) if exponent < (23 if like.dtype == np.float32 else 60) else 0.0


def _lower_fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, in one instruction where the processor has it."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = values[0].type
        form = ir.FunctionType(kind, [kind] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [kind], form), values)

    return a(a, a, a), lower


_fused: Any = intrinsic(_lower_fused)


@overload(decay, jit_options={"forceinline": True})
def _compile_decay(exponent: Any, like: Any) -> Any:
    single = like.dtype == numba.float32
    real, integer = (np.float32, np.int32) if single else (np.float64, np.int64)
    terms = _TAYLOR_32 if single else _TAYLOR_64
    limit, bias, fraction_bits = (23, 127, 23) if single else (60, 1023, 52)

    def polynomial_decay(exponent: Any, like: Any) -> Any:
        x = real(exponent)
        halvings = np.floor(real(0.5) - min(x, real(limit)) * real(_LOG2_E))
        rest = -x - halvings * real(_LN2_HIGH) - halvings * real(_LN2_LOW)
        value = real(0)
        for term in terms:
            value = _fused(value, rest, term)
        scale: Any = integer((np.int32(halvings) + bias) << fraction_bits).view(real)
        return value * scale if x < real(limit) else real(0)

    return polynomial_decay
