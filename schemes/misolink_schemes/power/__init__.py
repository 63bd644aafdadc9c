"""Power allocators, and the rate models that they optimise."""
