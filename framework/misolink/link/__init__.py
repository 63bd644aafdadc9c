"""One block of frames, from symbols to decisions."""
