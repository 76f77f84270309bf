"""The settings that `run` and `fuse` share: which method, with which options, for which tasks."""

from typing import TYPE_CHECKING, Any, NoReturn

from pydantic import Field

from fresco_bench.engine.align_first import Registered
from fresco_bench.engine.method_call import select_tasks
from fresco_bench.fusion import Task
from fresco_bench.options import Options
from fresco_bench.plugin import Method
from fresco_bench.plugin_host.registry import registry


class _Absent:
    def __get__(self, *_: object) -> NoReturn:
        raise AttributeError


if TYPE_CHECKING:
    _Settings = Options
else:

    class _WithoutRegister(type(Options)):
        """Hides `ABCMeta.register`, which pydantic would take for the default of a subclass's `register`."""

        register = _Absent()

    class _Settings(Options, metaclass=_WithoutRegister):
        pass


class MethodChoice(_Settings):
    method: str
    unmixer: str | None = None
    translator: str | None = None
    preset: str = "fast"
    options: dict[str, Any] = Field(default_factory=dict)
    """Options of the method."""
    register: bool = False
    """Align the pair first, for a method that assumes alignment."""
    task: str = "both"
    materials: int | None = None
    """The paper's R. By default the dataset's, or estimated."""
    seed: int = Field(0, ge=0, lt=2**32)

    def build(self) -> tuple[Method, tuple[Task, ...]]:
        """The method, ready to run, and the tasks that are asked of it."""
        method = registry().method(
            self.method,
            unmixer=self.unmixer,
            translator=self.translator,
            preset=self.preset,
            options=self.options,
        )
        if self.register:
            method = Registered(method)
        return method, select_tasks(method, self.task)
