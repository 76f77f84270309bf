"""The errors that fresco-bench reports without a traceback."""

import errno
import re
from collections.abc import Iterable
from difflib import get_close_matches

# By module, what the light install leaves out: its name, and what to ask pip for.
_OPTIONAL_PACKAGES = {
    **dict.fromkeys(("torch", "torchvision"), ("PyTorch", "torch torchvision")),
    **dict.fromkeys(("mlflow", "sqlalchemy"), ("MLflow", "mlflow")),
    **dict.fromkeys(("dask", "distributed"), ("Dask", "'dask[distributed]'")),
    "lpips": ("LPIPS", "lpips"),
    "pytorch_fid": ("pytorch-fid", "pytorch-fid"),
    "tensorly": ("TensorLy", "tensorly"),
    "xarray": ("xarray", "xarray"),
}


class FrescoError(Exception):
    """A failure whose message says all there is to say. The command exits with 1."""


class InputError(FrescoError, ValueError):
    """The input or the usage is wrong. The message names cause and remedy; the command exits with 2."""


class UnsupportedPairError(InputError):
    """The method cannot handle this pair. A sweep records the run as skipped."""


class UnavailableError(InputError):
    """Data or weights are not at hand and could not be fetched."""


class ResourceError(FrescoError):
    """Memory or temporary space ran out. The message names which."""


class DivergedError(FrescoError):
    """An optimisation blew up."""


class ContractError(FrescoError):
    """A plugin returned something other than what its base class promises."""


def is_out_of_memory(error: BaseException) -> bool:
    """NumPy, the system, torch, GDAL, HDF5 and the loader of libraries each say so in their own way."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    phrases = (
        r"out of memory|not enough memory|can(no|')t allocate|memory allocation failed|failed to map segment"
    )
    said = not isinstance(error, FrescoError) and re.search(phrases, str(error), re.IGNORECASE)
    return bool(said) or (error.__cause__ is not None and is_out_of_memory(error.__cause__))


def explained(error: Exception) -> Exception:
    """The error to report: one with a remedy if a package is missing, and otherwise the same.

    >>> print(explained(ModuleNotFoundError(name="distributed")))
    This needs Dask, which is not installed. Run: pip install 'dask[distributed]'
    """
    missing = (error.name or "").partition(".")[0] if isinstance(error, ModuleNotFoundError) else ""
    if missing not in _OPTIONAL_PACKAGES:
        return error
    title, requirement = _OPTIONAL_PACKAGES[missing]
    return UnavailableError(f"This needs {title}, which is not installed. Run: pip install {requirement}")


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Build the error for a name that does not exist, suggesting the nearest that does.

    >>> print(unknown("method", "fersco", ["fresco", "iat"]))
    Unknown method 'fersco'. Did you mean 'fresco'? Choose from: fresco, iat.
    """
    choices = sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There are none to choose from."
    return InputError(f"Unknown {what} {name!r}.{hint}{listing}")
