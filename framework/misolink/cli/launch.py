"""Starting a command, and what each kind of failure prints and exits with."""

import io
import os
import sys
import warnings

from misolink.engine.parallel.threads import ONE_THREAD
from misolink.errors import InputError, RunError, in_command
from misolink.io import interrupts


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0; 1 for a failed run or audit; 2 for bad input; 130 for Ctrl-C."""
    os.environ.update(ONE_THREAD, MPLBACKEND="agg")
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels may be in any script
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with interrupts.cleanly(), warnings.catch_warnings(), in_command():
            from misolink.cli.app import app  # only now, as Ctrl-C may come while it loads

            warnings.showwarning = _show_warning
            app(arguments, prog_name="misolink")
    except (SystemExit, KeyboardInterrupt) as stop:
        if isinstance(stop, SystemExit) and stop.code != 130:
            raise
        print("Interrupted. A run with --out goes on with --resume.", file=sys.stderr)
        sys.exit(130)
    except (InputError, RunError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        _print_from_users_code(error)
        sys.exit(1)


def _print_from_users_code(error: Exception) -> None:
    """The traceback without the frames that lead up to a user's file, if it has one."""
    import traceback

    libraries = {"misolink", "typer", "click", *sys.stdlib_module_names}
    step = error.__traceback__
    while step and step.tb_frame.f_globals.get("__name__", "").partition(".")[0] in libraries:
        step = step.tb_next
    traceback.print_exception(type(error), error, step or error.__traceback__)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
