"""What a run gives its user: points, traces, comparisons and tables."""

from misolink.results.html import point_html
from misolink.results.point import Point

# A notebook shows a point as a table. Tables are built on points, so `point.py` cannot import
# them. This file runs before any point exists, also before one is unpickled.
Point._repr_html_ = point_html
