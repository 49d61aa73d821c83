"""A kernel loaded from the cache has no IR to inspect, so each is compiled afresh."""

import re

import numba
import numpy as np
import pytest

from mcrisk.graph import exp
from mcrisk.graph.step_kernels import StepKernels
from mcrisk.numerics import normal, sobol, streams, vector

FLAT, CUBE, HISTORY = (numba.typeof(np.empty((2,) * rank)) for rank in (1, 3, 4))
VECTOR = r"<(?:vscale x )?\d+ x (?:double|i32)>"


def vector_operations(kernel, *argument_types):
    """The instructions and intrinsics that act on vectors."""
    options = {name: kernel.targetoptions[name] for name in ("error_model", "fastmath")}
    fresh = numba.njit(**options)(kernel.py_func)
    fresh.compile(argument_types)
    code = fresh.inspect_llvm(fresh.signatures[0])
    instructions = re.findall(rf"\b(fadd|fsub|fmul|fdiv|store) [a-z ]*{VECTOR}", code)
    return {*instructions, *re.findall(rf"call [a-z ]*{VECTOR} @llvm\.(\w+)", code)}


def lognormal_step(price, drift, deviation, normal):
    return price * exp(drift + deviation * normal)


def step_kernels():
    return StepKernels(
        lognormal_step, 1, ("deviation", "drift", "normal"), (False, False, True), has_table=False
    )


def test_normals():
    operations = vector_operations(
        streams._fill_normals, numba.uint64[::1], FLAT, numba.uint16[::1], FLAT
    )
    assert {"fadd", "fmul", "store"} <= operations  # from the generators' words to points


def test_sobol_points():
    table, digits = numba.float64[:, ::1], numba.uint32[:, ::1]
    inputs = (table, numba.int64[::1], numba.int64, digits, digits, numba.uint64[:, ::1], table)
    scratch = (numba.uint32[::1], numba.int32[::1], numba.uint64[::1])
    assert {"bitreverse", "fdiv"} <= vector_operations(sobol._fill, *inputs, *scratch)


def test_normal_quantile():
    assert {"fdiv", "sqrt", "fmuladd"} <= vector_operations(normal.uniforms_to_normals, FLAT)


@pytest.mark.parametrize("name", ["vector_exp", "vector_log", "vector_normal_cdf"])
def test_elementary_functions(name):
    assert {"fmuladd", "store"} <= vector_operations(getattr(vector, name), FLAT, FLAT)


def test_generated_step():
    operations = vector_operations(step_kernels().forward, HISTORY, CUBE, HISTORY, CUBE)
    assert {"fmuladd", "store"} <= operations


def test_generated_adjoint():
    types = (CUBE, HISTORY, CUBE, HISTORY, HISTORY, HISTORY, CUBE)
    assert {"fmuladd", "store"} <= vector_operations(step_kernels().reverse((True,)), *types)
