"""Planning a run, simulating its blocks, and spreading them over workers."""
