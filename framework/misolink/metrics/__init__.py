"""Running sums over frames, and the estimates, confidence intervals and marks made of them."""
