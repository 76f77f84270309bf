import pytest
import sweeps

from fresco_bench.plugin_host.registry import registry


@pytest.fixture
def toy():
    """The start of a sweep with the toy plugins, which later tests do not see."""
    registry.cache_clear()
    yield sweeps.set_up()
    registry.cache_clear()
