"""The memory that this process can still get, and refusing what will not fit into it."""

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from misolink.errors import InputError

SMALL_BYTES = 100_000_000  # anything below is not worth a look at the system
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise InputError if `what`, a plural noun, takes more bytes than there are."""
    if size < SMALL_BYTES:
        return
    available = available_bytes()
    if size > available:
        raise InputError(
            f"{what} need about {size / 1e9:,.1f} GB of memory, and only "
            f"{max(available, 0) / 1e9:,.1f} GB are available; {remedy}"
        )


def available_bytes() -> float:
    """Return the room under the machine's memory and swap, a container's limit and `ulimit`.

    What other programs hold is not taken off, since they may give it back.
    """
    import psutil

    used = psutil.Process().memory_info()
    physical = min([psutil.virtual_memory().total, *_cgroup_limits()])
    swap = 0
    with contextlib.suppress(OSError, RuntimeError):  # Windows may have its counters turned off
        swap = psutil.swap_memory().total
    return float(min(physical + swap - used.rss, _address_space() - used.vms))


def _address_space() -> float:
    if sys.platform != "linux":  # macOS does not enforce the limit, and Windows has none
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of the process's control group and its parents, in versions 2 and 1."""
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
