"""An earlier path of `inspection.catalogue`."""

from fresco_bench.inspection.catalogue import *  # noqa: F403
