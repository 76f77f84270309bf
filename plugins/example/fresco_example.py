import numpy as np
from pydantic import Field

from fresco_bench import Context, Fusion, Method, Options, Pair, Register, hookimpl


class Example(Method):
    """Ridge regression from MSI pixels to spectra, learned from the HSI alone."""

    name = "example"
    tasks = ("msr",)

    class Options(Options):
        ridge: float = Field(1e-6, gt=0)
        """Raise it for a noisy MSI."""

    def fuse(self, pair: Pair, context: Context) -> Fusion:
        spectra = pair.hsi[pair.hsi_valid].astype(float)
        seen = spectra @ pair.response.T
        gram = seen.T @ seen + self.options.ridge * len(seen) * np.eye(seen.shape[1])
        mapping = np.linalg.solve(gram, seen.T @ spectra)
        return Fusion(msi_sri=pair.msi @ mapping.astype(np.float32))


@hookimpl
def register_methods(register: Register) -> None:
    register(Example)
