"""Running sums over frames, and the estimates, confidence intervals and marks made of them.

`tally` sums a block of frames, and a `Curve` accumulates those sums for each SNR and geometry.
`Sums` reads them back for one point, which is one scheme at one SNR. From there `rates`, `streams`,
`estimates`, `differences` and `marks` compute what results show.
"""
