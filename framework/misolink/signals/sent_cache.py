"""A cache of what a scheme sent, so that the scheme runs once for all SNRs of a block."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from misolink.signals.csit import Csit
from misolink.signals.transmission import Transmission


class _Entry(NamedTuple):
    """A transmission, with the key and the power budget for which it was computed."""

    key: object
    budget: float | None  # None if the scheme did not read it, so that any budget will do
    sent: Transmission


class SentCache:
    """The latest transmission on each block of channels, kept for as long as the block exists."""

    def __init__(self) -> None:
        self._entries: WeakKeyDictionary[Csit, _Entry] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Pickle the cache as an empty one, since a worker process has its own channels."""
        return SentCache, ()

    def find(self, csit: Csit, key: object, budget: float) -> Transmission | None:
        """Return what the scheme and design of `key` sent on these channels, or else None."""
        entry = self._entries.get(csit)
        if entry is None or entry.key != key or entry.budget not in (None, budget):
            return None
        return entry.sent

    def keep(self, csit: Csit, key: object, budget: float | None, sent: Transmission) -> None:
        """Store a transmission. A `budget` of None means that it holds for every budget."""
        self._entries[csit] = _Entry(key, budget, sent)
