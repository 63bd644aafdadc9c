"""When a point has enough frames."""

from misolink.engine.plan import Plan
from misolink.results.point import Point


def reason_to_stop(plan: Plan, point: Point) -> str:
    settings = plan.settings
    if settings.until_errors and point.total_ber.errors >= settings.until_errors:
        return "errors"
    if settings.until_ci and point.sum_rate_ci95 <= settings.until_ci:
        return "interval"
    return "frames" if point.frames == settings.frames else ""
