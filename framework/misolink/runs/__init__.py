"""A run as its user holds it: points with their traces, loaded, selected and exported."""
