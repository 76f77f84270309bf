"""`--register`: any method that assumes alignment, on a pair in any pose."""

from dataclasses import replace

from fresco_bench.context import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import TASKS, Fusion, Task
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method

OUTSIDE: dict[Task, str] = {
    "msr": "a linear regression of the HSI on the MSI, fitted in the overlap",
    "hsr": "Lanczos interpolation of the HSI",
}
"""What each result holds where the method could not run. It is the same for every method."""


class Registered(Method):
    """Registers the pair, runs a method on the aligned overlap, and maps its result to both grids."""

    tasks = TASKS
    fractional_scale = True

    def __init__(self, method: Method) -> None:
        super().__init__(method.options)
        self.method = method
        self.name = method.name  # type: ignore[misc]

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        from fresco_bench.engine.common_area import CommonArea
        from fresco_bench.ops.registration import register

        with context.stage("registration"):
            registration = register(pair)
        pose = registration.pose
        if pose is None:
            if (pose := pair.hinted_pose) is None:
                raise UnsupportedPairError(
                    f"--register found no match between the images (confidence {registration.confidence:.1f}), "
                    f"so {self.name} has no aligned pair to work on. If both cover the same ground, "
                    "give --trust-map; or give --tie-points, or use a method for unregistered pairs."
                )
            source = (
                "was vouched for" if pair.pose_trusted else "their georeferencing gives, which may be wrong"
            )
            source = "the tie points give" if pair.hint_source == "tie points" else source
            context.warn(f"The images confirm no pose, so {self.name} ran at the one that {source}.")
        area = CommonArea.of(pair, pose)

        # On an aligned pair the two tasks are one. Stages of the unaligned pair must not be reused.
        task = self.method.tasks[0]
        inner = replace(context, tasks=(task,), memo={})
        fusion = execute(self.method, area.aligned, inner)
        with inner.stage("total"):
            sri = area.whole(fusion.sri(task))
        context.absorb(inner, "total", stages=["training"])

        mapped = {name: area.on_grid(sri, name) for name in context.tasks}
        shares = {name: float(covered.mean()) for name, (_, covered) in mapped.items()}
        for name, share in shares.items():
            if share < 1:
                context.note(
                    f"{self.name} made {share:.0%} of the {name.upper()} result. The rest is {OUTSIDE[name]}."
                )
        details = {
            "registration": registration.summary(pair),
            "registered": True,
            "fused_share": shares,
            "outside_overlap": {name: OUTSIDE[name] for name in shares},
        }
        msi_sri, _ = mapped.get("msr", (None, None))
        hsi_sri, observed = mapped.get("hsr", (None, None))
        return Fusion(msi_sri, hsi_sri, observed, details={**fusion.details, **details})


def unwrapped(method: Method) -> Method:
    """The plugin itself, with or without `--register`."""
    return method.method if isinstance(method, Registered) else method
