"""Validated, frozen options, from which help, records and MLflow parameters all derive."""

import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from fresco_bench.errors import InputError, unknown


def _index(names: Iterable[str]) -> None:
    """To read a class's docstrings, `inspect` would search all modules for its own and for pydantic's."""
    for name in names:
        if file := getattr(sys.modules.get(name), "__file__", None):
            inspect.modulesbyfile.setdefault(file, name)


_index([__name__, *(name for name in list(sys.modules) if name.startswith("pydantic."))])


class Options(BaseModel):
    """Base of every plugin's options. A field's docstring is its help."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        _index([cls.__module__])


OptionsT = TypeVar("OptionsT", bound=BaseModel)


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into dotted keys.

    >>> flatten({"a": {"b": 1}, "c": 2})
    {'a.b': 1, 'c': 2}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def fields(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every option under its dotted key."""
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from fields(field.annotation, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", field


def resolve(model: type[OptionsT], owner: str, *layers: Mapping[str, Any]) -> OptionsT:
    """Validate layers of settings, of which later ones win. A dotted key may drop an unambiguous prefix."""
    known = [key for key, _ in fields(model)]
    nested: dict[str, Any] = {}
    for layer in layers:
        for key, value in flatten(layer).items():
            *parents, leaf = _full_key(key, known, owner).split(".")
            table = nested
            for parent in parents:
                table = table.setdefault(parent, {})
            table[leaf] = value
    try:
        return model.model_validate(nested)
    except ValidationError as error:
        raise InputError(f"Bad option for {owner}: {explain(error)}.") from None


def parse(model: type[OptionsT], settings: Mapping[str, Any]) -> OptionsT:
    """Validate a user's settings, raising `InputError`."""
    for key in settings:
        if key not in model.model_fields:
            raise unknown("setting", key, model.model_fields)
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        raise InputError(f"Bad setting: {explain(error)}.") from None


def explain(error: ValidationError) -> str:
    """Put a validation error on one line."""
    return "; ".join(
        f"{'.'.join(map(str, fault['loc']))} = {fault['input']!r}: {fault['msg']}"
        if fault["loc"] and fault["type"] != "missing"
        else f"{'.'.join(map(str, fault['loc']))} {fault['msg']}".strip()
        for fault in error.errors()
    )


def _full_key(key: str, known: list[str], owner: str) -> str:
    if key in known:
        return key
    matches = [name for name in known if name.endswith(f".{key}")]
    if len(matches) > 1:
        raise InputError(f"Option {key!r} of {owner} is ambiguous. Write {' or '.join(matches)}.")
    if not matches:
        raise unknown(f"{owner} option", key, known)
    return matches[0]
