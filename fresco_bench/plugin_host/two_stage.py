"""Any unmixer and any translator, assembled into a method."""

from typing import ClassVar

from pydantic import create_model

from fresco_bench.context import Context
from fresco_bench.errors import ContractError
from fresco_bench.fusion import TASKS, Fusion, Unmixing
from fresco_bench.lazy import LazyImage
from fresco_bench.options import Options
from fresco_bench.pair import Pair
from fresco_bench.plugin import Method, Translator, Unmixer


class TwoStageMethod(Method):
    """Unmix both images, which gives the MSR result; then translate the HSI's abundances for HSR.

    A subclass names its default parts. The registry looks them up and calls `assemble`.
    """

    tasks = TASKS
    default_unmixer: ClassVar[str]
    default_translator: ClassVar[str]
    unmixer: ClassVar[type[Unmixer]]
    translator: ClassVar[type[Translator]]

    @classmethod
    def assemble(cls, unmixer: type[Unmixer], translator: type[Translator]) -> type["TwoStageMethod"]:
        """Derive the method with these parts, whose options are `unmixer.*` and `translator.*`."""
        options = create_model(
            "Options",
            __base__=Options,
            # It has no source, which pydantic would look for in every imported module.
            __cls_kwargs__={"use_attribute_docstrings": False},
            unmixer=(unmixer.Options, unmixer.Options()),
            translator=(translator.Options, translator.Options()),
        )
        members = {
            "__doc__": cls.__doc__,
            "__module__": cls.__module__,
            "unmixer": unmixer,
            "translator": translator,
            "Options": options,
            "paper": {"unmixer": unmixer.paper, "translator": translator.paper},
        }
        return type(cls.__name__, (cls,), members)

    @property
    def unmixing_key(self) -> str:
        """Equal for methods whose unmixings of one pair, with one seed, are the same."""
        return f"{self.unmixer.name} {self.options.unmixer.model_dump_json()}"

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        unmixing = context.reuse(self.unmixing_key, "msr", lambda inner: self._unmix(pair, inner))
        hsi_sri = None
        if "hsr" in context.tasks:
            with context.stage("hsr"):
                abundances = self.translator(self.options.translator).translate(unmixing, pair, context)
            expected = (*pair.hsr_shape, len(unmixing.endmembers))
            if abundances.shape != expected:
                raise ContractError(f"{self.translator.name} returned {abundances.shape}, not {expected}.")
            hsi_sri = LazyImage.from_factors(abundances, unmixing.endmembers)
        details = {
            "unmixer": self.unmixer.name,
            "translator": self.translator.name,
            "unmixing": {"materials": len(unmixing.endmembers), **unmixing.details},
        }
        msi_sri = LazyImage.from_factors(unmixing.msi_abundances, unmixing.endmembers)
        return Fusion(msi_sri, hsi_sri, unmixing=unmixing, details=details)

    def _unmix(self, pair: Pair, context: Context) -> Unmixing:
        materials = pair.materials
        if materials is None:
            from fresco_bench.ops.materials import estimate_materials

            materials = estimate_materials(pair)
            context.note(f"Estimated {materials} materials; --materials sets another number.")
        return self.unmixer(self.options.unmixer).unmix(pair, materials, context)
