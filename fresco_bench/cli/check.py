"""`fresco-bench check`."""

from pathlib import Path
from typing import Annotated

import typer

from fresco_bench.cli import flags, tables
from fresco_bench.errors import FrescoError, unknown


def command(
    name: Annotated[str, typer.Argument(help="The name of a plugin of any kind.")],
    settings: flags.Settings = None,
    plugins: flags.Plugins = None,
    sample: Annotated[Path | None, typer.Option(help="For a reader: a product to try it on.")] = None,
) -> None:
    """Test a plugin against its contract, on small synthetic inputs."""
    from fresco_bench.inspection.contracts import check
    from fresco_bench.plugin_host.registry import registry

    flags.load_plugins(plugins)
    known = registry().plugins
    kinds = [kind for kind in known if name in known[kind]]
    if not kinds:
        raise unknown("plugin", name, {name for table in known.values() for name in table})
    statuses = set()
    for kind in kinds:
        plugin = registry().method_class(name) if kind == "methods" else known[kind][name]
        findings = list(check(plugin, flags.parse_settings(settings), sample))
        statuses |= {finding.status for finding in findings}
        rows = [(finding.check, finding.status, finding.reason) for finding in findings]
        tables.print_table(f"{name} ({kind.removesuffix('s')})", ("Check", "Result", ""), rows)
    if "readers" in kinds and sample is None:
        typer.echo("Note: --sample PATH also checks how it reads a product.", err=True)
    if "failed" in statuses:
        raise FrescoError(f"{name} breaks its contract; the table says how.")
    if "ok" not in statuses:
        raise FrescoError(f"Nothing of {name} could be checked; the table says why.")
