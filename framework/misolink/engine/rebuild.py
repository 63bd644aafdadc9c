"""Building a component anew with some of its options changed."""

from collections import defaultdict
from typing import Any

from misolink.components.component import arguments
from misolink.components.scheme import RIVALS, Parts, Scheme, parts_of
from misolink.engine.describe import describe, differences, options_of
from misolink.errors import InputError
from misolink.optimization.optimized import Optimized, optimized
from misolink.parsing import choice, plain


def option_names(component: object) -> list[str]:
    """Return the names of the arguments that a component's constructor takes."""
    return list(arguments(type(component))[0])


def has_option(component: object, name: str) -> bool:
    """Tell whether a component has the option that starts a name such as "allocator.weights"."""
    return plain(name.partition(".")[0]) in map(plain, option_names(component))


def is_optimizer_option(scheme: Scheme, name: str) -> bool:
    """Tell whether a scheme is optimised, and `name` is an option of its optimiser."""
    return isinstance(scheme, Optimized) and has_option(scheme, name)


def rebuild(component: Any, changes: dict[str, Any]) -> Any:
    """Build a component anew with changed options, so that all it derives from them is renewed.

    A name such as "allocator.weights" changes an option of one of the component's own parts.
    """
    if not changes:
        return component
    cls = type(component)
    options = _constructor_arguments(component)
    inner: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        option = choice(first, f"option of {cls.__name__}", options)
        if rest:
            inner[option][rest] = value
            continue
        options[option] = value
        rival = RIVALS.get(option, "")
        if isinstance(component, Scheme) and rival in options:  # the one replaces the other
            options[rival] = None
    for name, deeper in inner.items():
        if isinstance(component, Scheme) and name in Parts._fields:
            options[name] = getattr(parts_of(cls(**options)), name)
        options[name] = rebuild(options[name], deeper)
    return cls(**options)


def rebuild_scheme(scheme: Scheme, changes: dict[str, object]) -> Scheme:
    """Return a scheme with changed options, wrapping it in the optimiser or unwrapping it as asked.

    `optimize` and `optimize.NAME` go to the optimiser, and other names to the scheme within it.
    """
    inner = scheme.inner if isinstance(scheme, Optimized) else scheme
    if not changes or (inner is scheme and has_option(scheme, "optimize")):
        changed: Scheme = rebuild(scheme, changes)
        return changed
    scheme_changes = {}
    optimizer_changes = {}
    optimize = None  # the swept value of `optimize` itself
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        if plain(first) == "optimize" and rest:
            optimizer_changes[rest] = value
        elif plain(first) == "optimize":
            optimize = value
        elif is_optimizer_option(scheme, name):
            optimizer_changes[name] = value
        else:
            scheme_changes[name] = value
    changed = rebuild(inner, scheme_changes)
    if isinstance(scheme, Optimized) and plain(optimize) in ("none", "true"):
        changed = rebuild(scheme, {"scheme": changed})
    elif optimize is not None or optimizer_changes:
        changed = optimized(changed, True if optimize is None else optimize)
    return rebuild(changed, optimizer_changes) if isinstance(changed, Optimized) else changed


def _constructor_arguments(component: object) -> dict[str, Any]:
    """Return the constructor arguments that rebuild a component, and refuse one that they do not.

    Otherwise a sweep would silently change more than the swept option.
    """
    cls = type(component)
    names = option_names(component)
    problems = [f"it has no self.{name}" for name in names if not hasattr(component, name)]
    given = {name: getattr(component, name, None) for name in names}
    if not problems and not cls.__module__.startswith("misolink."):
        problems += differences(_state(component), _state(cls(**given)))
    if problems:
        raise InputError(
            f"to be swept, {cls.__name__} must keep each argument unchanged in an attribute of the "
            f"same name; but built again from those, {problems[0]}"
        )
    return given


def _state(component: object) -> dict[str, Any]:
    """Describe a component's arguments and attributes as plain data, for comparing."""
    names = {*option_names(component), *options_of(component)}
    return {name: describe(getattr(component, name, None)) for name in sorted(names)}
