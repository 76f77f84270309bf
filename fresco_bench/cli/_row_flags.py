"""From a row of a batch to the words of a `fuse` command. The columns are read off that command's own flags."""

import inspect
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin

import typer

from fresco_bench._batch import Request
from fresco_bench._batch.table import Row
from fresco_bench.cli import fuse
from fresco_bench.errors import InputError

Cells = dict[str, list[str]]

_NOT_PER_ROW = ("out", "json")
_OF_THE_BATCH = ("overwrite", "track", "verbose")
"""They leave the results as they are, so they are no part of a row's key."""
# With what spreadsheets write for them in other languages.
_YES = {"true", "yes", "y", "x", "1", "1.0", "on", "wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"}
_NO = {"false", "no", "n", "-", "0", "0.0", "off", "falsch", "faux", "falso", "onwaar", "nein", "non"}


@cache
def _command() -> Any:
    app = typer.Typer(add_completion=False)
    app.command()(fuse.command)
    return typer.main.get_command(app)


@dataclass(frozen=True)
class Column:
    """A parameter of `fuse`."""

    heading: str
    name: str
    positional: bool
    types: frozenset[Any]
    """All that its annotation names, such as `list` and `Path`."""
    names_files: bool


@cache
def columns() -> dict[str, Column]:
    """Under each name that a flag has."""
    found: dict[str, Column] = {}
    parameters = inspect.signature(fuse.command).parameters
    for each in _command().params:
        headings, positional = [name.lstrip("-").lower() for name in each.opts], each.opts[0][0] != "-"
        hint, declared = get_args(parameters[each.name].annotation)
        types = _types(hint)
        files = positional or Path in types or "FILE" in (declared.metavar or "")
        if headings[0] not in _NOT_PER_ROW:
            found |= dict.fromkeys(headings, Column(headings[0], each.name, positional, types, files))
    return found


def _types(hint: Any) -> frozenset[Any]:
    return frozenset({get_origin(hint) or hint}).union(*map(_types, get_args(hint)))


def common_cells(values: Mapping[str, Any]) -> Cells:
    """The flags of `fuse` that `batch` was given. Their files are named from the working folder."""
    cells = {}
    for parameter in columns().values():
        value = values.get(parameter.name)
        if value is not None and value is not False and value != ():
            texts = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
            cells[parameter.heading] = [
                str(Path(text).absolute()) if parameter.names_files and _local(text, Path()) else text
                for text in texts
            ]
    return cells


def request(common: Cells, home: Path, row: Row) -> Request:
    """A cell wins over the `common` flag, or adds to it if the flag is repeatable."""
    own: Cells = {}
    for heading, texts in row.cells.items():
        own.setdefault(columns()[heading].heading, []).extend(texts)
    options, arguments, inputs, values = [], [], [], {}
    try:
        for column in sorted(own.keys() | common.keys()):
            parameter = columns()[column]
            values[column] = given = _values(parameter, own.get(column, []), common.get(column, []), home)
            if parameter.names_files:
                inputs += [path for text in given if (path := _local(text, home))]
            if parameter.positional:
                arguments += given
            elif column not in _OF_THE_BATCH:
                options += [
                    f"--{column}" if bool in parameter.types else f"--{column}={text}" for text in given
                ]
        _check_images(arguments, home)
        words = (*options, "--", *arguments)
        _command().make_context("fuse", list(words))
    except (InputError, typer.BadParameter) as error:
        cause = error.format_message() if isinstance(error, typer.BadParameter) else error
        raise InputError(f"Line {row.line}: {cause}") from None
    overwrite, track = (bool(values.get(column)) for column in ("overwrite", "track"))
    return Request(words, tuple(inputs), tuple(values.get("plugin", ())), overwrite, track)


def run_fuse(words: Sequence[str], out: Path) -> None:
    with _command().make_context("fuse", [f"--out={out}", "--overwrite", *words]) as context:
        _command().invoke(context)


def _values(parameter: Column, own: list[str], common: list[str], home: Path) -> list[str]:
    column = parameter.heading
    if list in parameter.types:
        texts = common + [part for text in own for part in _parts(text, home)]
    elif len(own) > 1:
        raise InputError(f"{column} is given {len(own)} times. Keep one.")
    else:
        texts = own or common
    if bool in parameter.types:
        if texts[0].casefold() not in _YES | _NO:
            raise InputError(f"{texts[0]!r} under {column} is neither yes nor no. Write one of those.")
        return texts if texts[0].casefold() in _YES else []
    if {int, float} & parameter.types:
        return [_number(text, column) for text in texts]
    return [os.path.expanduser(text) if parameter.names_files else text for text in texts]  # noqa: PTH111


def _parts(text: str, home: Path) -> list[str]:
    """Several values in a cell are parted by semicolons or line breaks. A file's name or an address may hold one.

    >>> _parts("https://host/a?key=1;2; https://host/b", Path())
    ['https://host/a?key=1;2', 'https://host/b']
    """
    marks = r";(?=\s*\w+://)|\n" if "://" in text else r"[;\n]"
    return [text] if _local(text, home) else [part.strip() for part in re.split(marks, text) if part.strip()]


def _number(text: str, column: str) -> str:
    """
    >>> [_number(text, "scale") for text in ("3,5", "4.0", "0,0001", "\N{MINUS SIGN}9999")]
    ['3.5', '4', '0.0001', '-9999']
    """
    text = text.replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            f"{text!r} under {column} may be {text.replace(',', '')} or {text.replace(',', '.')}. Write one of those."
        )
    return re.sub(r"(?<=\d)\.0*$", "", text.replace(",", "."))


def _check_images(texts: list[str], home: Path) -> None:
    for text in texts:
        if "://" not in text and not _local(text, home):
            hint = "Check the path" if Path(text).is_absolute() else "Paths start from the table's folder"
            raise InputError(f"{text} does not exist. {hint}.")


def _local(text: str, home: Path) -> Path | None:
    """The file or folder that a text names, also as FILE:VARIABLE."""
    paths = (home / name for name in (text, text.rpartition(":")[0]) if name)
    return next((path for path in paths if os.path.exists(path)), None)  # noqa: PTH110 (It takes any text.)
