"""The progress bar of a run, which counts designs and frames."""

import importlib
import sys
import threading
from typing import Any, Self

from misolink.engine.plan import Plan

DESIGN_FRAMES = 50_000  # an optimised design takes about as long as so many frames
TICK_SECONDS = 0.5
LINE = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


class NotebookLine:
    """A stream whose latest line is shown as one output of a notebook's cell.

    Jupyter paints standard error red, and keeps that stripe after the bar has been erased.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._output: Any = None

    def write(self, text: str) -> None:
        """Show `text` in place of the previous line."""
        line = {"text/plain": text.strip("\r").rstrip()}
        if self._output is not None:
            self._output.update(line, raw=True)
        elif text.strip():
            display = importlib.import_module("IPython.display").display
            self._output = display(line, raw=True, display_id=True)

    def flush(self) -> None:
        """Do nothing, as each line is sent at once."""


def _in_notebook() -> bool:
    """Tell whether the code runs in a notebook that can update a cell's output."""
    if "ipykernel" not in sys.modules or "spyder_kernels" in sys.modules:
        return False  # Spyder's console cannot update an output
    shell = importlib.import_module("IPython").get_ipython()
    return hasattr(shell, "kernel")


def _frames_done(plan: Plan) -> int:
    """Count the frames that are already simulated. A point that has stopped counts in full."""
    total = 0
    for curve in plan.curves:
        for stopped, frames in zip(curve.stopped, curve.frames, strict=True):
            if stopped:
                total += plan.settings.frames * curve.setup.geometries
            else:
                total += int(frames.sum())
    return total


class Progress:
    """A run's progress bar, on standard error or in a notebook's output. It is a context manager.

    A thread redraws the bar regularly, so that its clock keeps going during a long design.
    """

    def __init__(self, plan: Plan, shown: bool) -> None:
        from tqdm import tqdm

        self._designs = sum(int(curve.designed.sum()) for curve in plan.curves)
        self._all_designs = sum(curve.designed.size for curve in plan.curves)
        self._all_frames = self._all_designs * plan.settings.frames
        self._frames = _frames_done(plan)
        # Designs come before their frames and may cost nothing, so they fill at most half the bar.
        self._design_weight = min(DESIGN_FRAMES, plan.settings.frames)
        self._abbreviate = tqdm.format_sizeof
        shown = shown and sys.stderr is not None  # pythonw.exe has no standard error
        # A terminal or notebook redraws the bar in place. A log file keeps every line, so gets few.
        live = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._bar = tqdm(
            desc=self._counts(),
            total=self._all_frames + self._design_weight * self._all_designs,
            initial=self._frames + self._design_weight * self._designs,
            file=NotebookLine() if _in_notebook() else None,
            bar_format=LINE,
            delay=1 if live else 5,
            mininterval=0.2 if live else 5,
            miniters=0,
            smoothing=0,
            leave=not live,
            disable=not shown,
        )
        self._drawing = threading.Lock()
        self._closed = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        self._clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._clock.join()
        self._bar.close()

    def advance(self, designs: int = 0, frames: int = 0) -> None:
        """Add finished designs and frames to the bar, and redraw it if that is due."""
        with self._drawing:
            self._designs += designs
            self._frames += frames
            self._bar.set_description_str(self._counts(), refresh=False)
            self._bar.update(frames + self._design_weight * designs)

    def _counts(self) -> str:
        """Return the text beside the bar, such as "3/10 designs, 60.0k/200k frames"."""
        frames = f"{self._frames_text(self._frames)}/{self._frames_text(self._all_frames)}"
        return f"{self._designs:,}/{self._all_designs:,} designs, {frames} frames"

    def _frames_text(self, frames: int) -> str:
        return str(frames) if frames < 1000 else str(self._abbreviate(frames))

    def _tick(self) -> None:
        while not self._closed.wait(TICK_SECONDS):
            self.advance()
