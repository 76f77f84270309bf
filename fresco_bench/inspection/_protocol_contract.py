"""`fresco-bench check` for a protocol."""

from collections.abc import Callable
from functools import partial

from fresco_bench.errors import ContractError, unknown
from fresco_bench.plugin import Dataset, Protocol
from fresco_bench.plugin_host.registry import registry
from fresco_bench.scoring.with_reference import select_metrics
from fresco_bench.simulation.degrading import degradations
from fresco_bench.simulation.protocol import RunSpec


def steps(protocol: Protocol) -> dict[str, Callable[[], object]]:
    return {
        "its settings are valid": partial(_settings_hold, protocol),
        "no test scene is trained on": partial(_splits_hold, protocol),
    }


def _settings_hold(protocol: Protocol) -> None:
    spec = RunSpec.parse({"protocol": protocol.name})
    degradations(spec)
    select_metrics(spec.metrics, spec.metric_options)
    registry().get(Dataset, spec.dataset).configure(spec.dataset_options)


def _splits_hold(protocol: Protocol) -> None:
    splits = registry().get(Dataset, protocol.dataset).splits
    for name in filter(None, (protocol.test_split, protocol.training_split)):
        if name not in splits:
            raise unknown("split", name, splits)
    test, training = (
        set(splits.get(name or "", ())) for name in (protocol.test_split, protocol.training_split)
    )
    if both := test & training:
        raise ContractError(f"Both splits hold {', '.join(sorted(both))}.")
