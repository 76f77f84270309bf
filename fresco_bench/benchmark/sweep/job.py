"""What passes between the parent of a sweep and the process that does a run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fresco_bench.errors import DivergedError, FrescoError, UnavailableError, UnsupportedPairError

if TYPE_CHECKING:
    from fresco_bench.benchmark.score_table import Status
    from fresco_bench.simulation.protocol import RunSpec

Memo = dict[str, bytes]
"""The stages that runs on one pair share, pickled, so that only those runs load them."""


@dataclass(frozen=True)
class Resources:
    """What each run may use."""

    device: str = "auto"
    threads: int | None = None
    seconds: float | None = None
    memory_gb: float | None = None
    gpu: str | None = None
    """The one CUDA device that the run may see."""


@dataclass(frozen=True)
class Job:
    """A run to be done. It names its files by their keys in `Plan.supplies`, never by a path."""

    spec: "RunSpec"
    key: str
    """Changes with anything that could change the scores."""
    slot: str
    """Names the run's place in the tables. A new result replaces the one in its slot."""
    columns: dict[str, Any]
    """What `results.csv` says of the run, whatever becomes of it."""
    tasks: tuple[str, ...]
    scene: str
    plugins: tuple[str, ...]
    method_files: dict[str, str]
    """By the option that takes the file."""
    metric_files: dict[str, str]
    pair: str
    """Equal for runs on the same pair with the same seed."""
    unmixing: str | None
    illustrated: bool
    spectral_files: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Order:
    """A job, with what is known only when its turn comes."""

    job: Job
    memo: Memo
    resources: Resources
    with_figures: bool = False
    check_code: bool = False
    """Refuse to run other code than the parent's, as another machine may have."""


@dataclass
class Outcome:
    """What became of a job."""

    status: "Status"
    reason: str = ""
    record: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    samples: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)
    memo: Memo = field(default_factory=dict)
    hardware: str = ""
    log: str = ""
    """The end of what a run that went wrong had printed."""

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        if isinstance(error, UnsupportedPairError | UnavailableError):
            return cls("skipped", str(error))
        if isinstance(error, DivergedError):
            return cls("diverged", str(error))
        if isinstance(error, MemoryError):
            return cls("failed", f"It ran out of memory. {error}".strip())
        return cls(
            "failed", str(error) if isinstance(error, FrescoError) else f"{type(error).__name__}: {error}"
        )
