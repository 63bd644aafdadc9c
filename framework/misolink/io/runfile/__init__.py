"""Run files: their format, reading them, and writing them safely."""
