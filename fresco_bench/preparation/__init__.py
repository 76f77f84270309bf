"""From what the user names to a pair."""

from collections.abc import Callable

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.preparation import loading
from fresco_bench.preparation.assembly import Pairing, pair_up
from fresco_bench.preparation.fuse_settings import FuseSettings
from fresco_bench.preparation.response import Table, find_response, without_unseen_bands


def open_pair(
    hsi: loading.Source,
    msi: loading.Source,
    response: Table | None,
    settings: FuseSettings,
    context: Context,
    check: Callable[[Cube, Cube], None] | None = None,
) -> Pairing:
    """Read both images, and find their response, units and scale. `check` may refuse them by their headers."""
    with context.stage("read"):
        coarse, fine = loading.load(hsi, msi, settings, context, check)
        if response is None:
            fine = without_unseen_bands(fine, coarse, settings, context)
        return pair_up(
            coarse, fine, find_response(response, coarse, fine, settings, context), settings, context
        )
