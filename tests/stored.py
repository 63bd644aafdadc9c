"""Runs with tiny blocks that count their work, save after every task, and stop on demand."""

from collections import Counter
from pathlib import Path

import h5py

from misolink.engine import blocks, extension, runner, tasks

BLOCK = 40


class Work:
    """What was designed and simulated. After `fuse` more blocks, Ctrl-C is pressed."""

    def __init__(self, monkeypatch, save_seconds=0):
        self.count, self.fuse = Counter(), None
        designed, simulate = tasks.design_point, tasks.simulate_block

        def counted_design(*arguments):
            self.count["designs"] += 1
            return designed(*arguments)

        def counted_blocks(case, jobs, geometry, block, frames, traced):
            if self.fuse is not None:
                if not self.fuse:
                    self.fuse = None
                    raise KeyboardInterrupt
                self.fuse -= 1
            self.count["frames"] += frames * len(jobs)
            return simulate(case, jobs, geometry, block, frames, traced)

        monkeypatch.setattr(tasks, "design_point", counted_design)
        monkeypatch.setattr(tasks, "simulate_block", counted_blocks)
        for module in (blocks, extension, runner, tasks):
            monkeypatch.setattr(module, "block_size", lambda _: BLOCK)
        monkeypatch.setattr("misolink.engine.tasks.TASK_SECONDS", 1e-9)
        monkeypatch.setattr("misolink.io.runfile.journal.SAVE_SECONDS", save_seconds)
        monkeypatch.setattr("misolink.io.runfile.journal.SAVE_SHARE", 1e9)

    def taken(self):
        """Designs and frames since the last call."""
        count, self.count = self.count, Counter()
        return count["designs"], count["frames"]


def flip(path, dataset):
    """Invert one byte in the middle of a dataset, as a bad disk would."""
    with h5py.File(path) as file:
        place = file[dataset].id.get_offset() + file[dataset].nbytes // 2
    data = bytearray(Path(path).read_bytes())
    data[place] ^= 0xFF
    Path(path).write_bytes(data)
