"""The receivers that fit any scheme, and one block of frames on its way through them."""
