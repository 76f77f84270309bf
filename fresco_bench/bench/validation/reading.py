"""Reading the pair to validate on, as `fuse` reads it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fresco_bench.context import Context
from fresco_bench.fusing import inputs
from fresco_bench.fusing.geometry import same_ground
from fresco_bench.fusing.pairing import Pairing, pair_up
from fresco_bench.fusing.settings import FuseSettings, nest_readings
from fresco_bench.fusing.spectral import Table, find_response, without_unseen_bands
from fresco_bench.options import parse


def read_pair(
    hsi: inputs.Source, msi: inputs.Source, response: Table | None, settings: Mapping[str, Any]
) -> Pairing:
    """`settings` are the keywords of `fuse` that concern the images."""
    chosen, context = parse(FuseSettings, nest_readings(settings)), Context()
    coarse, fine = inputs.load(hsi, msi, chosen, context)
    if response is None:
        fine = without_unseen_bands(fine, coarse, chosen, context)
    pairing = pair_up(coarse, fine, find_response(response, coarse, fine, chosen, context), chosen, context)
    if pairing.record["scale_source"] != "registration":
        return pairing
    # That search left its pose as a hint, but it has seen the reference.
    hint = same_ground(pairing.pair.scale, chosen.offset).matrix if chosen.trust_map else None
    return replace(pairing, pair=replace(pairing.pair, pose_hint=hint))
