"""Holds what the native module returns against the annotations of its dataclasses."""

import dataclasses
import types
import typing
from collections.abc import Iterator

import vfs


def checked(value):
    """Returns `value`, or the items of an iterator, once every record in it has been checked."""
    value = list(value) if isinstance(value, Iterator | vfs.Diff) else value
    items = value.values() if isinstance(value, dict) else value
    for item in items if isinstance(value, list | dict) else [value]:
        assert conforms(item, type(item))
    return value


def conforms(value, hint):
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(conforms(value, argument) for argument in arguments)
    if origin is typing.Literal:
        return value in arguments
    if not isinstance(value, origin or hint):
        return False
    if origin is dict:
        return all(all(map(conforms, item, arguments)) for item in value.items())
    if origin is not None:
        return all(conforms(item, arguments[0]) for item in value)
    if dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        assert vars(value).keys() == hints.keys(), hint
        for name, field in vars(value).items():
            assert conforms(field, hints[name]), f"{hint.__name__}.{name} is {field!r}"
    return True
