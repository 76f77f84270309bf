"""An earlier path of `inspection.contracts`."""

from fresco_bench.inspection.contracts import *  # noqa: F403
