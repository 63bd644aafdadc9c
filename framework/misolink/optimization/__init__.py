"""Choosing beams and powers from the statistics: equal power, and the optimiser."""
