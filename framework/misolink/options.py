"""Declaring a part's options, and parsers for them that take values as people type them.

A parser is called as `parse(value, name, *limits)`. It returns the value to keep, or raises
`InputError`.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from misolink.parsing import choice, number, numbers, switch, whole

__all__ = ["choice", "number", "numbers", "switch", "whole"]

REQUIRED: Any = inspect.Parameter.empty


class Option(NamedTuple):
    """The declaration of one constructor argument. Its fields are the arguments of `option`."""

    parse: Callable[..., Any] | None
    limits: tuple[Any, ...]
    default: Any
    kw_only: bool
    init: bool
    compare: bool

    def parsed(self, value: object, name: str) -> Any:
        """Return the checked value. None passes unchecked if it is the default."""
        if self.parse is None or (value is None and self.default is None):
            return value
        return self.parse(value, name, *self.limits)


def option(
    parse: Callable[..., Any] | None = None,
    *limits: object,
    default: object = REQUIRED,
    kw_only: bool = False,
    init: bool = True,
    compare: bool = True,
) -> Any:
    """Declare an argument of a part's constructor, which is checked and kept as an attribute.

    A subclass changes its default with a plain class attribute.

    Args:
        parse: such as `options.number`; None keeps the value as it is given.
        limits: the parser's further arguments, such as the lowest and the highest value.
        default: without one, the option must be given.
        kw_only: True makes the option a keyword-only argument.
        init: False fixes an inherited option at `default`, and takes it out of the constructor.
        compare: False leaves the option out of a run's record, as suits the name of a file.

    >>> import misolink as ml
    >>> class Favour(ml.EqualPower):
    ...     ratio = ml.option(ml.options.number, 0, 100, default=2)
    >>> Favour("4")
    Favour(ratio=4.0)
    """
    return Option(parse, limits, default, kw_only, init, compare)
