"""LAPACK's Cholesky routines in float32, without Python's lock.

`scipy.linalg.lapack` holds that, so threads would take turns. SciPy exports the same routines to Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import cython_lapack


def factored(matrices: np.ndarray) -> bool:
    """Overwrite the upper triangle of a symmetric matrix, or of each in a stack, with L', where L L' is the matrix.

    False if one has no such factor.
    """
    size = _number(matrices.shape[-1])
    return all(_call("spotrf", size, matrix, size) == 0 for matrix in _addresses(matrices))


def solved(factors: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(L L')^-1 `right`, for a matrix or a stack that has been `factored`."""
    if right.shape[:-1] != factors.shape[:-1]:
        raise ValueError(f"Cannot solve {factors.shape} for {right.shape}.")
    columns = np.array(right.swapaxes(-1, -2), np.float32, order="C")
    count, size = map(_number, columns.shape[-2:])
    for factor, values in zip(_addresses(factors), _addresses(columns), strict=True):
        _call("spotrs", size, count, factor, size, values, size)
    return columns.swapaxes(-1, -2)


def inverse(factor: np.ndarray) -> np.ndarray:
    """(L L')^-1, in place of one matrix that has been `factored`."""
    size = _number(len(factor))
    _call("spotri", size, _addresses(factor)[0], size)
    np.copyto(factor, factor.T, where=_below_diagonal(len(factor)))
    return factor


@lru_cache(4)
def _below_diagonal(size: int) -> np.ndarray:
    return np.tri(size, k=-1, dtype=bool)


def _number(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _addresses(matrices: np.ndarray) -> range:
    if matrices.dtype != np.float32 or not (matrices.flags.c_contiguous and matrices.flags.writeable):
        raise TypeError("LAPACK needs writable, contiguous float32.")
    start, (rows, columns) = matrices.ctypes.data, matrices.shape[-2:]
    return range(start, start + matrices.nbytes, matrices.itemsize * rows * columns)


def _call(name: str, *arguments: object) -> int:
    """LAPACK reads by columns, so its lower triangle, on which it is faster, is NumPy's upper one."""
    status = ctypes.c_int()
    _routine(name, len(arguments) + 2)(b"L", *arguments, ctypes.byref(status))
    return status.value


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", python)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer(capsule, label(capsule)))
