"""A setting's meaning is written once, in a docstring. Its range and default are added from the code that checks it."""

import inspect
import re
import textwrap
import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

_ARGUMENTS = re.compile(r"\n\nArgs:\n((?: {4}.*\n?)+)")
_ENTRY = re.compile(r"(?m)^ {4}(\w+): ((?:.|\n {8})*)")
_BOUNDS = {"gt": "above {:,}", "ge": "at least {:,}", "lt": "below {:,}", "le": "at most {:,}"}
_BOUNDS |= {"multiple_of": "a multiple of {:,}"}
_WIDTH = 110


def meanings(doc: str | None) -> dict[str, str]:
    """Those in a docstring's `Args:` section."""
    section = _ARGUMENTS.search(inspect.cleandoc(doc or ""))
    return {name: " ".join(text.split()) for name, text in _ENTRY.findall(section[1])} if section else {}


def explained(doc: str | None, parameters: Mapping[str, tuple[Any, Any]], meaning_of: Mapping[str, str]) -> str:
    """The docstring with an `Args:` section for these (annotation, default) by name."""
    entries = []
    for name, (annotation, default) in parameters.items():
        if name in meaning_of:
            facts = [_range_of(annotation), "" if default is inspect.Parameter.empty else f"default {default!r}"]
            tail = f" ({'; '.join(filter(None, facts))})" if any(facts) else ""
            entry = f"{name}: {meaning_of[name].removesuffix('.')}{tail}."
            entries.append(textwrap.fill(entry, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8))
    head, *rest = _ARGUMENTS.split(inspect.cleandoc(doc or ""))
    return (head + "\n\nArgs:\n" + "\n".join(entries) + "\n" + "".join(rest[1:])).rstrip() if entries else head


def plain(annotation: Any) -> Any:
    """Without the validators, which would fill a signature."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return plain(parts[0])
    if origin in (typing.Union, types.UnionType):
        return typing.Union[tuple(map(plain, parts))]  # noqa: UP007
    return origin[tuple(map(plain, parts))] if origin in (list, tuple) else annotation


def _range_of(annotation: Any) -> str:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Literal:
        return " or ".join(map(repr, parts))
    if origin in (typing.Union, types.UnionType):
        return " or ".join(filter(None, map(_range_of, parts)))
    if origin in (list, tuple) and parts:
        return f"each {inner}" if (inner := _range_of(parts[0])) else ""
    if origin is not Annotated:
        return ""
    limits = [limit for field in parts[1:] for limit in getattr(field, "metadata", ())]
    bounds = {key: getattr(limit, key) for limit in limits for key in _BOUNDS if hasattr(limit, key)}
    words = [text.format(bounds[key]) for key, text in _BOUNDS.items() if key in bounds]
    return ", ".join(filter(None, [_range_of(parts[0]), *words]))
