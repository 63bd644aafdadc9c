"""The exceptions and warnings that misolink raises."""


class InputError(ValueError):
    """An argument, scenario or file cannot be used. The message names the cause."""


class ComponentError(InputError):
    """A part, such as a scheme, a channel or a code, broke its contract."""


class CausalityError(ComponentError):
    """A scheme asked for a channel whose feedback has not arrived."""


class RunError(RuntimeError):
    """A run failed after it had started, in a worker or while writing."""


class PowerWarning(UserWarning):
    """A scheme transmitted significantly more power than its budget."""


class InputWarning(UserWarning):
    """An input is usable, but most likely not what was meant. The message names the cause."""
