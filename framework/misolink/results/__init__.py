"""What a run gives its user: points, traces, comparisons and tables."""
