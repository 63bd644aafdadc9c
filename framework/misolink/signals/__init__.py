"""The signals of a frame: what a scheme sends, and what the transmitter and the receivers see.

A frame is one use of a scheme, which lasts one or more slots. A block is many frames that are
computed at once, along the last axis of every array. The main modules, in reading order:

    layout        `Layout`, the slots and streams of a frame; `Design`, its beams and powers
    frame         `Frame`, from which a scheme reads its symbols and the channel reports
    forms         `Signal` and `Vector`, the linear combinations of symbols that a scheme yields
    transmitter   `Transmitter`, which runs a scheme and collects its coefficients
    transmission  `Transmission`, those coefficients, which give the power and effective channels
    observation   `Observation`, what one receiver sees, and `Detection`, what it returns

A description is a signal that `Frame.multicast` quantises and delivers to all users in later
frames. To a receiver it is one more sample of the frame.
"""
