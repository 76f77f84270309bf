"""Translators: the HSI's abundances, enlarged with the MSI's as unpaired examples of fine detail."""

from typing import ClassVar

import numpy as np

from fresco_bench.context import Context
from fresco_bench.fusion import Unmixing
from fresco_bench.hookspecs import Register, hookimpl
from fresco_bench.pair import Pair
from fresco_bench.plugin import Translator
from fresco_plugins.translators.options import PAPER, GanOptions


class SharedGan(Translator):
    """One adversarial enlarger for all materials, with a discriminator head for each."""

    name = "shared-gan"
    Options = GanOptions
    paper = PAPER
    shared: ClassVar[bool] = True

    def translate(self, unmixing: Unmixing, pair: Pair, context: Context) -> np.ndarray:
        from fresco_plugins.translators.translation import translate

        return translate(unmixing, pair, self.options, self.shared, context)


class IndividualGans(SharedGan):
    """A separate adversarial enlarger for each material (individual abundance translation)."""

    name = "iat"
    shared = False


@hookimpl
def register_translators(register: Register) -> None:
    register(SharedGan)
    register(IndividualGans)
