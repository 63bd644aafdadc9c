"""QAM and channel codes."""
