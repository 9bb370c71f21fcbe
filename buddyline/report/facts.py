"""What is known about a recording's wearer and time, told apart from what is only assumed."""

from datetime import UTC, datetime, timedelta

from buddyline.report.findings import Findings

SHORTEST_NIGHT_S = 3 * 3600
LEAST_SLEEP_S = 2 * 3600
_SMALL_HOURS = range(5)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def facts(found: Findings) -> list[str]:
    """The line under the report's title."""
    wearer = found.wearer
    details = {
        "profile": (wearer.profile, f"profile not given ({wearer.profile} assumed)"),
        "placement": (
            f"worn at the {wearer.placement}",
            f"placement not given ({wearer.placement} assumed)",
        ),
        "age": (f"age {wearer.age_years:g}", f"age not given ({wearer.age_years:g} assumed)"),
    }
    if found.start_us:
        began = _clock_at(found, 0)
        day_and_time = f"from {began:%Y-%m-%d %H:%M:%S}"
        unzoned = f"{day_and_time} by the file's clock (zone not given)"
        details["timezone"] = f"{day_and_time} {began:%Z}", unzoned
    return [texts[name in found.assumed] for name, texts in details.items()]


def holds_a_night(found: Findings) -> bool:
    """Whether sleep stages mean something here.

    The model has seen only people in bed, so it takes any calm heart for a sleeping one.
    """
    if found.wearer.profile == "sleeper":
        return True
    return any(
        night.get("in_bed_s", 0) >= SHORTEST_NIGHT_S
        and night.get("asleep_s", 0) >= LEAST_SLEEP_S
        and not _is_by_day(found, start_s, night["in_bed_s"])
        for start_s, night in found.nights.items()
    )


def _is_by_day(found: Findings, start_s: float, length_s: float) -> bool:
    """As far as is known: a time in UTC does not say what the wearer's clock showed."""
    if not found.start_us or (found.zone is UTC and "timezone" not in found.assumed):
        return False
    moments_s = range(int(start_s), int(start_s + length_s), 600)
    return all(_clock_at(found, time_s).hour not in _SMALL_HOURS for time_s in moments_s)


def _clock_at(found: Findings, time_s: float) -> datetime:
    moment = _EPOCH + timedelta(seconds=time_s, microseconds=found.start_us or 0)
    return moment.astimezone(found.zone)
