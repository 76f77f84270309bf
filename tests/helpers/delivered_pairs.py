"""The synthetic scene on which `fresco-plus` is tried with HSIs as providers deliver them."""

from functools import cache

from geocoding import decibels, geocoded
from instruments import shaded_scene
from synthetic import block_response

from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.plugin_host.registry import registry

TRUTH = shaded_scene(120, 32, materials=5, darkest=0.3)
RESPONSE = block_response(6, 32)[:4]


def fused(pair, tasks=("msr", "hsr")):
    context = Context(tasks=tasks)
    return execute(registry().method("fresco-plus"), pair, context), context


@cache
def upright():
    return decibels(fused(geocoded(TRUTH, RESPONSE, degrees=0), ("msr",))[0].msi_sri, TRUTH)
