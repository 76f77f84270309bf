"""LAPACK's Cholesky routines in float32, without Python's lock.

`scipy.linalg.lapack` holds that, so threads would take turns. SciPy exports the same routines to Cython.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack


def factored(matrix: np.ndarray) -> bool:
    """Overwrite the lower triangle of a symmetric matrix with L, where L L' is the matrix. False if there is none."""
    size = ctypes.c_int(len(matrix))
    return _call("spotrf", size, _address(matrix), size) == 0


def solved(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(L L')^-1 `right`, for a matrix that has been `factored`."""
    columns, size = np.array(right.T, np.float32, order="C"), ctypes.c_int(len(factor))
    if columns.shape[1:] != factor.shape[1:]:
        raise ValueError(f"Cannot solve {factor.shape} for {right.shape}.")
    _call("spotrs", size, ctypes.c_int(len(columns)), _address(factor), size, _address(columns), size)
    return columns.T


def _address(matrix: np.ndarray) -> ctypes.c_float:
    return ctypes.c_float.from_buffer(matrix.astype(np.float32, casting="no", copy=False).data)


def _call(name: str, *arguments: ctypes.c_int | ctypes.c_float) -> int:
    """LAPACK reads by columns, so its upper triangle is NumPy's lower one."""
    status = ctypes.c_int()
    _routine(name, len(arguments) + 2)(b"U", *map(ctypes.byref, (*arguments, status)))
    return status.value


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", python)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer(capsule, label(capsule)))
