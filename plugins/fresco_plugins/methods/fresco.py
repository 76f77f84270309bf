"""FRESCO (Song, Shrestha and Fu, arXiv:2603.21510), and the variant that its paper compares it with."""

from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.plugin_host.two_stage import TwoStageMethod


class Fresco(TwoStageMethod):
    """The paper's method: coupled unmixing, then one adversarial enlarger for all materials."""

    name = "fresco"
    default_unmixer = "ll1"
    default_translator = "shared-gan"


class IndividualTranslation(TwoStageMethod):
    """FRESCO with a separate enlarger for each material (individual abundance translation)."""

    name = "iat"
    default_unmixer = "ll1"
    default_translator = "iat"


@hookimpl
def register_methods(register: Register) -> None:
    register(Fresco)
    register(IndividualTranslation)
