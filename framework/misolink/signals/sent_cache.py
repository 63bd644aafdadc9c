"""Remembering what a scheme sent, so that it runs once for all SNRs of a block."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from misolink.signals.csit import Csit
from misolink.signals.transmission import Transmission


class _Entry(NamedTuple):
    key: object
    budget: float | None  # None if the scheme did not read it, so that any budget will do
    sent: Transmission


class SentCache:
    """The latest transmission on each block of channels, kept for as long as that block is."""

    def __init__(self) -> None:
        self._entries: WeakKeyDictionary[Csit, _Entry] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A worker starts with an empty cache."""
        return SentCache, ()

    def find(self, csit: Csit, key: object, budget: float) -> Transmission | None:
        """Return what was sent on these channels by the scheme and design that `key` names."""
        entry = self._entries.get(csit)
        if entry is None or entry.key != key or entry.budget not in (None, budget):
            return None
        return entry.sent

    def keep(self, csit: Csit, key: object, budget: float | None, sent: Transmission) -> None:
        self._entries[csit] = _Entry(key, budget, sent)
