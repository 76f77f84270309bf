"""`fresco-bench list`."""

import json
from typing import Annotated, Any

import typer

from fresco_bench.cli import flags, tables
from fresco_bench.errors import unknown


def command(
    kind: Annotated[
        str | None,
        typer.Argument(help="methods, unmixers, translators, degradations, datasets, metrics or sensors."),
    ] = None,
    name: Annotated[str | None, typer.Argument(help="Show only this one, with its options.")] = None,
    options: Annotated[bool, typer.Option("--options", help="Show every option with its help.")] = False,
    plugins: flags.Plugins = None,
    as_json: flags.Json = False,
) -> None:
    """List what is installed, which datasets are ready, and the options of each."""
    from fresco_bench.bench.catalogue import entry
    from fresco_bench.registry import KINDS, registry

    flags.load_plugins(plugins)
    if kind == "sensors":
        _list_sensors(as_json)
        return
    if kind is not None and kind not in KINDS:
        raise unknown("kind", kind, [*KINDS, "sensors"])
    names = {each: list(registry().plugins[each]) for each in ([kind] if kind else KINDS)}
    if kind and name is not None:
        if name not in names[kind]:
            raise unknown(kind.removesuffix("s"), name, names[kind])
        names = {kind: [name]}
    listing = {each: [entry(each, one) for one in found] for each, found in names.items()}
    if as_json:
        flags.print_json(listing)
        return None
    for each, entries in listing.items():
        rows = [(item["name"], _status(item), item["summary"]) for item in entries]
        tables.print_table(None, (each.capitalize(), "", ""), rows)
        for item in entries if options or name else ():
            _print_options(item)


def _list_sensors(as_json: bool) -> None:
    from fresco_bench.sensors import SENSORS

    if as_json:
        flags.print_json({"sensors": [{"name": name, "bands": s.bands} for name, s in SENSORS.items()]})
    else:
        rows = [(name, sensor.products[0], " ".join(sensor.bands)) for name, sensor in SENSORS.items()]
        tables.print_table(None, ("Sensors", "Usual bands", "All bands"), rows)


def _status(entry: dict[str, Any]) -> str:
    words = [*entry.get("tasks", ()), *entry.get("axes", ())]
    if "ready" in entry:
        words.append("ready" if entry["ready"] else "needs a download")
    if entry.get("synthetic"):
        words.append("synthetic")
    return entry.get("problem") or ", ".join(words)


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
