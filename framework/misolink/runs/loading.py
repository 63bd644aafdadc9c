"""Loading a run."""

import os
import warnings

from misolink.errors import InputWarning
from misolink.runs.results import Results
from misolink.storage.reading import read_run


def load(path: str | os.PathLike[str]) -> Results:
    """The results and traces in a run's file. A run that is unfinished gives what it has so far.

    Nothing that the file names is imported or run.
    """
    run = read_run(path)
    for problem in run.lost:
        message = f"{problem}. The results are whole, and --resume makes the lost traces again"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Results(run.points, run.scenario, run.versions, run.traces, run.absent)
