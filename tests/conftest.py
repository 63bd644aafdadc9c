import pytest
from hypothesis import HealthCheck, settings

from misolink.cli import main
from misolink.optimization import search

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def short_search(monkeypatch):
    """A few steps on a small sample, for tests of what holds however far the optimiser gets."""
    monkeypatch.setattr(search, "ROUNDS", (search.Round(0.2, 10, 1, 0.01),))
    monkeypatch.setattr(search, "VALIDATION_SIZE", 2)


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its exit code, output and errors."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return call
