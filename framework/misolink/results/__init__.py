"""What a run measured: sums, estimates with intervals, and tables."""
