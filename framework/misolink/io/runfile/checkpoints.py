"""The traces of an unfinished run, in sealed parts that each say which blocks they hold.

Any part can thus be lost, and its blocks be made again into a later one.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import h5py

from misolink.io.runfile import shares
from misolink.io.runfile.blocks import Block
from misolink.io.runfile.hdf5 import DamagedFileError, Sealed, Sink
from misolink.io.runfile.reading import Folder
from misolink.io.runfile.shares import Extent, Key
from misolink.io.runfile.writing import trace_group
from misolink.metrics.curve import Curve

PART_BYTES = 24_000_000


class Parts:
    """Collects traced blocks, and writes them a part at a time.

    Attributes:
        count: of the parts written.
        held: each trace's shares in them.
    """

    def __init__(self, folder: Folder, count: int, seal: Callable[[Path], Sealed]) -> None:
        self.count = count
        self.held: dict[Key, list[Extent]] = defaultdict(list)
        self._folder, self._seal = folder, seal
        self._ends: dict[Key, int] = defaultdict(int)
        self._waiting: dict[Key, tuple[int, list[Block]]] = {}  # with the first one's number
        self._waiting_bytes = 0

    def survey(self, curves: Sequence[Curve]) -> list[str]:
        """Read every part against its checksums. Empty the damaged ones, and say what was wrong."""
        self.held.clear()
        self._ends.clear()
        problems = []
        for path in map(self._folder.part, range(self.count)):
            try:
                found = shares.extents_in(path)
                for (curve, _), share in found.items():
                    shares.check(share, curves[curve].setup)
            except DamagedFileError as error:
                problems.append(str(error))
                with self._seal(path):
                    continue
            for key, share in found.items():
                self._hold(key, share)
        return problems

    def missing(self, key: Key, blocks: int) -> tuple[int, ...]:
        """Which of a trace's first so many blocks no part holds."""
        held = {share.first + n for share in self.held.get(key, ()) for n in range(share.blocks)}
        return tuple(number for number in range(blocks) if number not in held)

    def add(self, key: Key, block: Block, number: int | None = None) -> None:
        """The next block of a trace, or with a `number` one that was missing."""
        number = self._ends[key] if number is None else number
        if key in self._waiting:
            first, waiting = self._waiting[key]
            if number != first + len(waiting):
                self.flush()
        self._waiting.setdefault(key, (number, []))[1].append(block)
        self._ends[key] = max(self._ends[key], number + 1)
        self._waiting_bytes += sum(array.nbytes for array in block.arrays.values())
        if self._waiting_bytes > PART_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        with self._next_part() as (file, sink):
            for key, (first, blocks) in self._waiting.items():
                shares.write_blocks(self._group(file, key, first, len(blocks)), blocks, sink)
        self._waiting, self._waiting_bytes = {}, 0

    def take_over(self, starts: dict[Key, Extent], curves: Sequence[Curve]) -> None:
        """Copy the starts of traces from another file. Damaged ones are left to be made again."""
        intact = {}
        for (curve, snr), share in starts.items():
            with contextlib.suppress(DamagedFileError):
                shares.check(share, curves[curve].setup)
                intact[curve, snr] = share
        if intact:
            with self._next_part() as (file, sink):
                for key, share in intact.items():
                    group = self._group(file, key, 0, share.blocks)
                    shares.join(group, curves[key[0]].setup, [share], sink)

    @contextlib.contextmanager
    def _next_part(self) -> Iterator[tuple[h5py.File, Sink]]:
        with self._seal(self._folder.part(self.count)) as opened:
            yield opened
        self.count += 1

    def _group(self, file: h5py.File, key: Key, first: int, blocks: int) -> h5py.Group:
        group = file.create_group(trace_group(*key))
        group.attrs["first_block"] = first
        self._hold(key, Extent(self._folder.part(self.count), group.name, first, blocks))
        return group

    def _hold(self, key: Key, share: Extent) -> None:
        self.held[key].append(share)
        self._ends[key] = max(self._ends[key], share.first + share.blocks)
