"""The link: one block of frames, from the symbols through the channel to rates and decisions.

The main modules, in reading order:

    geometry     `Geometry`, one draw of the channel statistics, which makes estimates and reports
    draws        `Draws`, the channels, symbols and noise of one block of a geometry
    schedule     `Schedule`, the steps in which each user decodes its streams
    chain        `Chain`, which forms the received samples and gives each step its view of them
    stage        `Stage`, a receiver's work on one step; `codewords` does that work under a code
    measurement  `Link`, a `Chain` with the rates, SINRs and errors that are measured on it

Results are measured on the scored channels. Beams, powers and codes are chosen on design channels,
which are drawn independently of those. A decoding is a stream with one user who decodes it, and a
layer is a group of common streams that the same users decode together.

The frame axis is the last axis of every array. `misolink.signals` defines what is sent.
"""
