"""The memory that this process can still get, and refusing what will not fit into it."""

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from misolink.errors import InputError

SMALL_BYTES = 100_000_000  # smaller sizes are allowed without asking the system
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise InputError if `size` bytes of memory are not available.

    The message names `what` needs them, which must be a plural noun, and ends with the `remedy`.
    """
    if size < SMALL_BYTES:
        return
    available = available_bytes()
    if size > available:
        raise InputError(
            f"{what} need about {size / 1e9:,.1f} GB of memory, and only "
            f"{max(available, 0) / 1e9:,.1f} GB are available; {remedy}"
        )


def available_bytes() -> float:
    """Return how many more bytes this process can use.

    The bounds are the machine's memory and swap, a container's limit and `ulimit`. The memory of
    other programs is not subtracted, since they may give it back.
    """
    import psutil

    used = psutil.Process().memory_info()
    physical = min([psutil.virtual_memory().total, *_cgroup_limits()])
    swap = 0
    with contextlib.suppress(OSError, RuntimeError):  # Windows may have its counters turned off
        swap = psutil.swap_memory().total
    return float(min(physical + swap - used.rss, _address_space() - used.vms))


def _address_space() -> float:
    """Return the limit on the process's virtual memory in bytes, which may be infinite."""
    if sys.platform != "linux":  # macOS does not enforce the limit, and Windows has none
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits in bytes of the process's Linux control group and of its parents.

    Both versions of control groups are read. A line of version 2 names no controllers.
    """
    try:
        lines = OWN_CGROUPS.read_text(encoding="utf-8").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                if not controllers:
                    yield int((CGROUPS / folder / "memory.max").read_bytes())
                elif "memory" in controllers.split(","):
                    yield int((CGROUPS / "memory" / folder / "memory.limit_in_bytes").read_bytes())
