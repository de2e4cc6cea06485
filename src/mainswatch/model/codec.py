"""Dataclasses of arrays to plain JSON and arrays, and back. The reader names the classes; the data never does.

A class whose fields were renamed maps each stored name to today's in a class variable called `RENAMED`. For any
other change, a static method called `upgraded` is given the stored fields, and gives today's.
"""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

T = TypeVar("T")
Member = np.ndarray[Any, Any] | bytes
"""What is stored beside the JSON: an array, or bytes such as safetensors weights."""


def encode(value: Any, members: dict[str, Member], path: str) -> Any:
    """`value` as JSON. Its arrays are added to `members`, under names that begin with `path`."""
    if isinstance(value, np.ndarray | bytes):
        name = f"{path}.npy" if isinstance(value, np.ndarray) else f"{path}.bin"
        members[name] = value
        return {"member": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, BaseModel):
        return {"settings": value.model_dump(mode="json")}
    if (names := _field_names(type(value))) is not None:
        return {"fields": {name: encode(getattr(value, name), members, f"{path}/{name}") for name in names}}
    if isinstance(value, Mapping):
        items = enumerate(value.items())
        return {"items": [[key, encode(item, members, f"{path}/{place}")] for place, (key, item) in items]}
    if isinstance(value, tuple | list):
        return [x if type(x) is str else encode(x, members, f"{path}/{place}") for place, x in enumerate(value)]
    raise TypeError(f"{path}: a {type(value).__name__} cannot be stored")


def decode(cls: type[T], tree: Any, members: Mapping[str, Member]) -> T:
    """The `cls` that `tree` describes. Raises ValueError, TypeError or LookupError where it describes none."""
    value: T = _decode(cls, tree, members)
    return value


def _decode(hint: Any, tree: Any, members: Mapping[str, Member]) -> Any:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        *first, last = typing.get_args(hint)
        for choice in first:
            try:
                return _decode(choice, tree, members)
            except (TypeError, ValueError):
                continue
        hint = last
    value = _build(hint, tree, members)
    wanted = typing.get_origin(hint) or hint
    if wanted is typing.Literal and value not in typing.get_args(hint):
        raise ValueError(f"{value!r} is not one of {typing.get_args(hint)}")
    if wanted is np.ndarray and isinstance(value, np.ndarray) and not _holds(hint, value.dtype):
        raise TypeError(f"an array of {value.dtype} stands where another belongs")
    checkable = isinstance(wanted, type) and wanted is not Any
    if checkable and not isinstance(value, (int, float) if wanted is float else wanted):
        raise TypeError(f"a {type(value).__name__} stands where a {wanted.__name__} belongs")
    return value


def _holds(hint: Any, dtype: np.dtype[Any]) -> bool:
    """Whether an array of `dtype` is what a hint such as `NDArray[np.floating[Any]]` means, and fit for a kernel."""
    scalars = typing.get_args(typing.get_args(hint)[-1]) if typing.get_args(hint) else ()
    scalar = (typing.get_origin(scalars[0]) or scalars[0]) if scalars else Any
    return dtype.isnative and (scalar is Any or np.issubdtype(dtype, scalar))


def _build(hint: Any, tree: Any, members: Mapping[str, Member]) -> Any:
    cls, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    match tree:
        case list():
            if cls is tuple and arguments and arguments[-1] is not ...:
                return tuple(_decode(part, item, members) for part, item in zip(arguments, tree, strict=True))
            part = arguments[0] if arguments else Any
            plain = part is str and all(type(item) is str for item in tree)
            items = tree if plain else [_decode(part, item, members) for item in tree]
            return tuple(items) if cls is tuple else items
        case {"member": name}:
            return members[name]
        case {"float": text}:
            return float(text)
        case {"items": items}:
            return {key: _decode(arguments[1] if len(arguments) == 2 else Any, item, members) for key, item in items}
        case {"settings": settings} if isinstance(cls, type) and issubclass(cls, BaseModel):
            return cls.model_validate(settings)
        case {"fields": dict(fields)} if isinstance(cls, type) and _field_names(cls) is not None:
            hints, renamed = _hints(cls), getattr(cls, "RENAMED", {})
            fields = getattr(cls, "upgraded", dict)(fields)
            fields = {renamed.get(name, name): item for name, item in fields.items()}
            if unknown := fields.keys() - hints.keys():
                raise TypeError(f"a {cls.__name__} has no field called {min(unknown)!r}")
            return cls(**{name: _decode(hints[name], item, members) for name, item in fields.items()})
        case dict():
            raise TypeError(f"no {hint} is described")
    return tree


def _field_names(cls: type) -> list[str] | None:
    """The stored fields of a dataclass or a named tuple, which is the form that kernels take."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if field.init]
    return list(cls._fields) if issubclass(cls, tuple) and hasattr(cls, "_fields") else None


@cache
def _hints(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls)
