"""Reading the pair to validate on, as `fuse` reads it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fresco_bench.context import Context
from fresco_bench.options import parse
from fresco_bench.preparation import loading, open_pair
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.fuse_settings import FuseSettings, nest_readings
from fresco_bench.preparation.geometry import same_ground
from fresco_bench.preparation.response import Table, is_blind_guess


def read_pair(
    hsi: loading.Source, msi: loading.Source, response: Table | None, settings: Mapping[str, Any]
) -> Pairing:
    """`settings` are the keywords of `fuse` that concern the images."""
    chosen, context = parse(FuseSettings, nest_readings(settings)), Context()
    pairing = open_pair(hsi, msi, response, chosen, context)
    if pairing.record["response_source"] == "estimate" and is_blind_guess(pairing.hsi, pairing.msi):
        context.warn(
            "The spectral response (SRF) is a guess, which handicaps methods that do not fit their own. "
            "Give --response, or --sensor and the HSI's --wavelengths."
        )
    if pairing.record["scale_source"] != "registration":
        return pairing
    # That search left its transform as a hint, but it has seen the reference.
    hint = same_ground(pairing.pair.scale, chosen.offset).matrix if chosen.trust_map else None
    return replace(pairing, pair=replace(pairing.pair, pose_hint=hint, hint_warp=None, hint_source="map"))
