"""A summary in words and tables, and as a page."""

from datetime import tzinfo

from buddyline.review import markup
from buddyline.review.summary import Noise, Summary, Tally
from buddyline.review.wording import TextTable, date_and_time, length, title, words
from buddyline.store.outcomes import OUTCOMES, UNMARKED
from buddyline.wall_clock import now_us

_NOISE = "Noise is what was marked false or equipment, and unmarked alerts about the equipment."


def heading(summary: Summary, zone: tzinfo | None) -> tuple[str, str]:
    """Whom it covers, and when."""
    end = date_and_time(summary.end_us or now_us(), zone)
    team = f"Team {summary.team}" if summary.team else "All teams"
    return team, f"From {date_and_time(summary.start_us, zone)} to {end}"


def headline(summary: Summary) -> list[tuple[str, str, str]]:
    """The chief figures, each with a name, a value and a detail."""
    total = summary.total
    hours = summary.watched_hours + summary.unwatched_hours
    marked = total.alerts - total.outcomes[UNMARKED]
    unwatched = _share(summary.unwatched_hours / hours if hours else None)
    crew = f"wearers: {summary.wearers:,}; watches: {summary.watches:,}"
    false = f"{total.outcomes['false']:,} of {total.alerts:,}; {marked:,} with an outcome"
    return [
        ("Watched", f"{_number(summary.watched_hours)} h", crew),
        ("Unwatched", f"{_number(summary.unwatched_hours)} h", f"{unwatched} of the time on watch"),
        ("Alerts", f"{total.alerts:,}", f"{_number(total.per_100_hours)} per 100 wearer-hours"),
        ("Marked false", _share(total.false_share if marked else None), false),
    ]


def tables(summary: Summary) -> list[TextTable]:
    outcomes = [title(outcome) for outcome in (*OUTCOMES, UNMARKED)]
    answers = [
        [
            title(own.priority),
            *(f"{n:,}" for n in (own.sounded, own.acknowledged, own.sounded - own.acknowledged)),
            *map(length, (own.median_s, own.ninetieth_percentile_s, own.longest_s)),
        ]
        for own in summary.answers
        if own.sounded
    ]
    reasons = [
        [title(reason), length(hours * 3600), _share(hours / summary.unwatched_hours)]
        for reason, hours in summary.unwatched_hours_by_reason.items()
    ]
    return [
        TextTable(
            "Alerts by condition",
            ["Condition", "Alerts", "Per 100 h", *outcomes, "Share false"],
            [_tally(own) for own in summary.conditions],
            "No alert was raised.",
            "Wearer-hours are all hours on watch, watched or not.",
        ),
        TextTable(
            "Times to acknowledge",
            [
                "Priority",
                "Sounded",
                "Acknowledged",
                "Unanswered",
                "Median",
                "90% within",
                "Longest",
            ],
            answers,
            "No alert sounded.",
            "The times leave out unanswered alerts, which ended by themselves or are still open.",
        ),
        TextTable(
            "Why people were unwatched",
            ["Reason", "Time", "Share"],
            reasons,
            "No time on watch was unwatched.",
        ),
        TextTable(
            "Straps that cause most noise",
            ["Strap", "Noise", "Of alerts", "Wearers", "Mostly"],
            [[*_noise(own), words(own.commonest)] for own in summary.straps],
            "None.",
            _NOISE,
        ),
        TextTable(
            "Rules that cause most noise",
            ["Rule", "Noise", "Of alerts", "Wearers"],
            [_noise(own) for own in summary.rules],
            "None.",
        ),
    ]


def summary_page(summary: Summary, zone: tzinfo | None, by: str) -> str:
    parts = [
        *(markup.paragraph(caveat, "caveat") for caveat in summary.caveats),
        markup.figures(headline(summary)),
        *(markup.section(own.title, markup.table(own)) for own in tables(summary)),
    ]
    footer = f"Made {date_and_time(now_us(), zone)} by {by}."
    return markup.document("Summary report", *heading(summary, zone), parts, footer)


def _tally(own: Tally) -> list[str]:
    counts = (f"{count:,}" for count in own.outcomes.values())
    rate = _number(own.per_100_hours)
    return [title(own.condition), f"{own.alerts:,}", rate, *counts, _share(own.false_share)]


def _noise(own: Noise) -> list[str]:
    return [own.source, *(f"{count:,}" for count in (own.noise, own.alerts, own.wearers))]


def _number(value: float | None) -> str:
    """What is not zero never reads as zero."""
    if value is None:
        return "-"
    return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"


def _share(share: float | None) -> str:
    return "-" if share is None else f"{_number(100 * share)}%"
