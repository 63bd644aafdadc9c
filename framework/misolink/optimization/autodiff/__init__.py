"""Reverse-mode automatic differentiation of a scheme's `transmit`."""
