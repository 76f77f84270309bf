"""`fresco-bench list`."""

import json
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags, tables
from fresco_bench.errors import unknown


def command(
    kind: Annotated[
        str | None,
        typer.Argument(
            help="methods, unmixers, translators, degradations, datasets, protocols, metrics, readers, "
            "sensors or suites."
        ),
    ] = None,
    name: Annotated[str | None, typer.Argument(help="Show only this one, with its options.")] = None,
    options: Annotated[bool, typer.Option("--options", help="Show every option with its help.")] = False,
    plugins: flags.Plugins = None,
    as_json: flags.Json = False,
) -> None:
    """List what is installed, which datasets are ready, and the options of each."""
    from fresco_bench.inspection.catalogue import entry
    from fresco_bench.plugin_host.registry import KINDS, registry

    flags.load_plugins(plugins)
    if kind in _OTHER_KINDS:
        entries = _OTHER_KINDS[kind]()
        if as_json:
            flags.print_json({kind: entries})
        else:
            tables.print_table(None, (kind.capitalize(), ""), [(e["name"], e["summary"]) for e in entries])
        return
    if kind is not None and kind not in KINDS:
        raise unknown("kind", kind, [*KINDS, *_OTHER_KINDS])
    names = {each: list(registry().plugins[each]) for each in ([kind] if kind else KINDS)}
    if kind and name is not None:
        if name not in names[kind]:
            raise unknown(kind.removesuffix("s"), name, names[kind])
        names = {kind: [name]}
    listing = {each: [entry(each, one) for one in found] for each, found in names.items()}
    if as_json:
        flags.print_json(listing)
        return
    for each, entries in listing.items():
        rows = [(item["name"], _status(item), item["summary"]) for item in entries]
        tables.print_table(None, (each.capitalize(), "", ""), rows)
        for item in entries if options or name else ():
            _print_facts(item)


def _sensors() -> list[dict[str, Any]]:
    from fresco_bench.io.sensors import SENSORS

    return [
        {"name": name, "summary": " ".join(each.bands), "bands_nm": each.bands}
        for name, each in SENSORS.items()
    ]


def _suites() -> list[dict[str, Any]]:
    from fresco_bench.benchmark.sweep.suite import read_suite, shipped

    return [{"name": name, "summary": read_suite(name)["description"]} for name in shipped()]


_OTHER_KINDS = {"sensors": _sensors, "suites": _suites}


def _status(entry: dict[str, Any]) -> str:
    words = [*entry.get("tasks", ()), *entry.get("axes", ())]
    if "ready" in entry:
        words.append("ready" if entry["ready"] else "needs a download")
    if entry.get("synthetic"):
        words.append("synthetic")
    return entry.get("problem") or ", ".join(words)


def _print_facts(entry: dict[str, Any]) -> None:
    if "settings" in entry:
        rows = [(key, _text(value)) for key, value in entry["settings"].items()]
        tables.print_table(None, (f"{entry['name']} fixes", ""), rows)
    else:
        _print_options(entry)
    if splits := entry.get("splits"):
        tables.print_table(
            None, ("Split", "Scenes"), [(key, ", ".join(names)) for key, names in splits.items()]
        )


def _print_options(entry: dict[str, Any]) -> None:
    rows = []
    for key, option in entry["options"].items():
        default, paper = (_text(option[preset]) for preset in ("default", "paper"))
        choices = f" One of: {', '.join(map(_text, option['choices']))}." if option["choices"] else ""
        rows.append((key, default, "" if paper == default else paper, (option["help"] + choices).strip()))
    if rows:
        tables.print_table(None, (f"Options of {entry['name']}", "Default", "Paper", ""), rows)
    else:
        print(f"{entry['name']} has no options.\n")


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "-" if value is None else json.dumps(value)
