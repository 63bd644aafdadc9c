"""A cross-check of generated combinations of features.

`features` has the table, `generation` picks scenarios from it, and `checking` holds each to the
laws in `laws` and `comparisons`. The laws use a dense reference (`stored`, `reference` and
`figures`) that imports nothing of misolink. `coverage` measures the confidence intervals.
"""
