"""Signatures with short type names, in which a part's options have their declared types."""

import inspect
import types
import typing
from collections.abc import Mapping
from typing import Any, get_args, get_origin

from numpy.typing import ArrayLike

from misolink.arrays import Array


class Shown(str):
    """Text that `inspect` prints without quotes."""

    __repr__ = str.__str__


def signature(
    app: Any, what: str, name: str, value: Any, options: Any, given: str | None, returns: str | None
) -> tuple[str, str] | None:
    if what not in ("class", "function", "method") or given is None:
        return None
    whole, declared = inspect.signature(value), {}
    for base in reversed(getattr(value, "__mro__", ())):
        declared |= inspect.get_annotations(base)

    parameters = []
    for key, parameter in whole.parameters.items():
        annotation = parameter.annotation
        if annotation is whole.empty:
            annotation = declared.get(key, whole.empty)
        if annotation is not whole.empty:
            parameter = parameter.replace(annotation=Shown(type_name(annotation)))
        if key not in ("self", "cls"):
            parameters.append(parameter)
    has_result = not inspect.isclass(value) and whole.return_annotation is not whole.empty
    result = type_name(whole.return_annotation) if has_result else ""
    return str(inspect.Signature(parameters)), result


def type_name(annotation: Any) -> str:
    """Much as the source writes it, where Python has spelled out its aliases."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation == Array:
        return "Array"
    if origin in (typing.Union, types.UnionType):
        return " | ".join(alternatives(list(arguments)))
    if origin is typing.Literal:
        return " | ".join(map(repr, arguments))
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(type_name, arguments))}]"
    if isinstance(annotation, list):  # the arguments of a Callable
        return f"[{', '.join(map(type_name, annotation))}]"
    if isinstance(annotation, typing.ForwardRef):
        return annotation.__forward_arg__
    words = {type(None): "None", ...: "..."}
    return words.get(annotation) or getattr(annotation, "__name__", str(annotation))


def alternatives(members: list[Any]) -> list[str]:
    """The members of a union, with the name of an alias in place of those that it stands for."""
    aliases = {"ArrayLike": get_args(ArrayLike)}
    for member in members:
        if get_origin(member) is type:
            (part,) = get_args(member)
            aliases[f"Spec[{type_name(part)}]"] = part, member, str, Mapping[str, Any]
    names = []
    for name, spelled_out in aliases.items():
        if spelled_out and all(member in members for member in spelled_out):
            names.append(name)
            members = [member for member in members if member not in spelled_out]
    return [*names, *map(type_name, members)]
