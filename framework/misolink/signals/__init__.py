"""Symbols as linear forms, what each end sees of a frame, and the factorization."""
