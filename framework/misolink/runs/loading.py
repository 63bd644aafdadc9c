"""Loading a run."""

import os

from misolink.runs.results import Results
from misolink.storage.reading import read_run


def load(path: str | os.PathLike[str]) -> Results:
    """The results and traces in a run's file. A run that is unfinished gives what it has so far.

    Nothing that the file names is imported or run.
    """
    return Results(*read_run(path))
