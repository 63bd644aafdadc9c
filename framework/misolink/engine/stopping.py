"""When a point has enough frames."""

from misolink.engine.plan import Plan
from misolink.results.point import Point


def reason_to_stop(plan: Plan, point: Point) -> str:
    settings = plan.settings
    if settings.until_errors:
        counted = point.total_bler if point.setup.code else point.total_ber
        if counted.errors >= settings.until_errors:
            return "errors"
    if settings.until_ci:
        widths = point.sum_rate_ci95, point.throughput_ci95 or 0
        if all(width <= settings.until_ci for width in widths):
            return "interval"
    return "frames" if point.frames == settings.frames else ""
