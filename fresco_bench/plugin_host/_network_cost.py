"""Counting a network's parameters and operations, without slowing the run that is timed."""

import copy
from collections import Counter
from typing import Any

import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode


class CostMeter:
    """Notes the shapes with which a network is called, and repeats those calls afterwards."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network
        self._calls: list[tuple[tuple, dict[str, Any]]] = []
        self._hook = None
        if not isinstance(network, torch.jit.ScriptModule):  # Which takes no hook.
            self._hook = network.register_forward_pre_hook(self._note, with_kwargs=True)

    def read(self) -> dict[str, Any]:
        """FLOPs are those of convolutions, matrix products and attention, two for each multiply-add."""
        if self._hook:
            self._hook.remove()
        cost = {"parameters": sum(parameter.numel() for parameter in self._network.parameters())}
        reason = "The network was compiled, or not called as a whole."
        # The meta device computes nothing, but cannot follow a network that looks at its values.
        for device in ("meta", "cpu") if self._calls else ():
            try:
                return cost | {"flops": self._count(device)}
            except Exception as error:
                reason = f"Counting failed with {type(error).__name__}."
        return cost | {"flops_absent": reason}

    def _note(self, _: nn.Module, arguments: tuple, named: dict[str, Any]) -> None:
        self._calls.append(_moved(arguments, named, "meta"))

    @torch.no_grad()
    def _count(self, device: str) -> int:
        network, flops = copy.deepcopy(self._network).to(device), 0
        distinct = {repr(call): call for call in self._calls}
        for key, times in Counter(map(repr, self._calls)).items():
            arguments, named = _moved(*distinct[key], device)
            with FlopCounterMode(display=False) as counter:
                network(*arguments, **named)
            flops += times * counter.get_total_flops()
        return flops


def _moved(arguments: tuple, named: dict[str, Any], device: str) -> tuple[tuple, dict[str, Any]]:
    def blank(value: Any) -> Any:
        is_tensor = isinstance(value, torch.Tensor)
        return torch.ones(value.shape, dtype=value.dtype, device=device) if is_tensor else value

    return tuple(map(blank, arguments)), {name: blank(value) for name, value in named.items()}
