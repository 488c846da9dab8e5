"""Calendar refills, against a clock that is read minute by minute."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz

import refillmatch as rm

PARIS = ZoneInfo("Europe/Paris")


def refill_times(every, zone, moments):
    """The moments at which a node has just been refilled."""
    refills = rm.Periodic(every, timezone=zone)
    instance = rm.Instance([[0]] * len(moments), times=moments, initial=0, refills=refills)
    result = rm.match(instance)
    assert result.final_budgets[0] == 0
    live = rm.Matcher(1, initial=0, refills=refills)
    assert [live.match([0], moment) == 0 for moment in moments] == (result.assignment == 0).tolist()
    return [moment for moment, node in zip(moments, result.assignment, strict=True) if node == 0]


def every_quarter_hour(day, days):
    start = dt.datetime.fromisoformat(day).replace(tzinfo=dt.UTC)
    return [start + dt.timedelta(minutes=15 * i) for i in range(96 * days)]


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Paris", "2026-03-27"),
        ("Europe/Paris", "2026-10-23"),
        ("America/New_York", "2026-10-30"),
        ("America/Havana", "2026-03-06"),
        ("America/Havana", "2026-10-30"),
        ("America/Santiago", "2026-04-03"),
        ("America/Asuncion", "2023-09-29"),
        ("Australia/Lord_Howe", "2026-04-03"),
        ("Asia/Kathmandu", "2025-12-29"),
        ("Pacific/Apia", "2011-12-28"),
        ("UTC", "1969-12-28"),
    ],
)
@pytest.mark.parametrize("every", ["2h", "6h", "daily", "weekly", "monthly", "quarterly"])
def test_a_refill_falls_when_the_local_clock_first_enters_a_period(zone, day, every):
    period = {
        "2h": lambda t: (t.date(), t.hour // 2),
        "6h": lambda t: (t.date(), t.hour // 6),
        "daily": lambda t: t.date(),
        "weekly": lambda t: t.isocalendar()[:2],
        "monthly": lambda t: (t.year, t.month),
        "quarterly": lambda t: (t.year, (t.month - 1) // 3),
    }[every]
    moments = every_quarter_hour(day, 6)
    periods = [period(moment.astimezone(ZoneInfo(zone))) for moment in moments]
    expected = [moment for i, moment in enumerate(moments) if i and periods[i] > max(periods[:i])]
    assert refill_times(every, zone, moments) == expected


@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize(
    ("every", "stride"),
    [("15m", 1), ("hourly", 4), (dt.timedelta(minutes=30), 2), (np.timedelta64(1, "h"), 4)],
)
def test_short_periods_stay_evenly_spaced_through_a_clock_change(day, every, stride):
    moments = every_quarter_hour(day, 3)
    assert refill_times(every, PARIS, moments) == moments[stride::stride]


def test_seconds_over_years_and_long_gaps():
    times = [dt.datetime(2001, 1, 1, 12), dt.datetime(2031, 1, 1, 12)]
    refills = rm.Periodic(["1s", "1d", "1mo", "1q", "yearly", None], timezone="Europe/Paris")
    days = (times[1] - times[0]).days
    expected = [86_400 * days, days, 360, 120, 30, 0]
    assert rm.match(rm.Instance([[], []], times=times, refills=refills)).refills.tolist() == expected
    live = rm.Matcher(6, refills=refills)
    for time in times:
        live.advance(time)
    assert live.refills.tolist() == expected


WALLS = [dt.datetime(2026, 6, 1, 23, 59, 59), dt.datetime(2026, 6, 2), dt.datetime(2026, 6, 2, 3)]
AWARE = [wall.replace(tzinfo=PARIS) for wall in WALLS]


@pytest.mark.parametrize(
    "times",
    [
        WALLS,
        AWARE,
        [AWARE[0], AWARE[1].astimezone(dt.UTC), pd.Timestamp(AWARE[2])],
        np.array(WALLS, "datetime64[s]"),
        list(np.array(WALLS, "datetime64[ns]")),
        pd.Series(WALLS),
        pd.Series(AWARE),
        pd.DatetimeIndex(AWARE),
        pl.Series(WALLS),
        pl.Series(AWARE),
        pa.array(AWARE),
    ],
    ids=lambda times: type(times).__name__,
)
def test_midnight_in_every_container(times):
    events = rm.RefillEvents([dt.datetime(2026, 6, 2, 3)], [1])
    instance = rm.Instance([[0, 1]] * 3, times=times, initial=0, refills=[rm.Periodic("daily"), events], timezone=PARIS)
    assert rm.match(instance, ties="first").assignment.tolist() == [-1, 0, 1]
    assert rm.match(instance).refills.tolist() == [1, 2]
    assert str(instance.times[1]) == "2026-06-01T22:00:00.000000000"
    seen = []
    rm.match(instance, lambda nodes, budgets, time: seen.append(time))
    assert seen == AWARE[1:]


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: rm.Periodic("fortnightly"), "every is 'fortnightly'"),
        (lambda: rm.Periodic("1M"), "every is '1M'"),
        (lambda: rm.Periodic("0d"), "every is '0d'"),
        (lambda: rm.Periodic("999999d"), "under 280 years"),
        (lambda: rm.Periodic(dt.timedelta(0)), "must be positive"),
        (lambda: rm.Periodic("1d", timezone="Mars/Olympus"), "unknown timezone"),
        (lambda: rm.Instance([[0]], refills=rm.Periodic("1d")), "times must be datetimes"),
        (lambda: rm.Instance([[0]], times=WALLS[:1], refills=rm.Periodic(5)), "times are datetimes"),
        (lambda: rm.Instance([[0]] * 2, times=[WALLS[0], AWARE[1]]), "both have a time zone"),
        (lambda: rm.Instance([[0]], times=np.array(["NaT"], "datetime64[s]")), r"times\[0\]"),
        (lambda: rm.Instance([[0]], times=np.array(["9999"], "datetime64[s]")), "years 1683 to 2256"),
        (
            lambda: rm.Instance([[0]], times=[dt.datetime(2026, 10, 25, 2, 30)], timezone=PARIS),
            "occurs twice",
        ),
        (lambda: rm.Matcher(1, timezone=PARIS).match([0], dt.datetime(2026, 3, 29, 2, 30)), "does not exist"),
    ],
)
def test_bad_input(call, text):
    with pytest.raises((TypeError, ValueError), match=text):
        call()


@pytest.mark.parametrize(
    ("spellings", "count"),
    [
        (["100ms", "0.1s", ".1 sec", "100000 us", "PT0.1S"], 59 * 864_000),
        (["90min", "1.5 Hours", "1h30m", "1 hour, 30 minutes", "01:30:00", "PT1H30M"], 59 * 16),
        (["day", "1 day", "Per day", "every 24 h", "P1D", "1 days 00:00:00"], 59),
        (["month", "1 Month", "P1M", "1 mon"], 2),
    ],
)
def test_periods_in_words(spellings, count):
    instance = rm.Instance([[], []], times=[dt.date(2026, 1, 1), dt.date(2026, 3, 1)], refills=rm.Periodic(spellings))
    assert rm.match(instance).refills.tolist() == [count] * len(spellings)


@pytest.mark.parametrize("every", ["1MS", "M", "1.5mo", "1mo 1d", "0.5ns", "-1d", "1d or so", "h", "", "days and"])
def test_unclear_periods_are_refused(every):
    with pytest.raises(ValueError, match="every is"):
        rm.Periodic(every)


class OnlyAnOffset(dt.tzinfo):
    def utcoffset(self, _):
        return dt.timedelta(hours=2)


@pytest.mark.parametrize(
    "zone", [tz.gettz("Europe/Paris"), tz.tzoffset(None, 7200), OnlyAnOffset()], ids=["file", "fixed", "own"]
)
def test_any_tzinfo(zone):
    moments = every_quarter_hour("2026-06-01", 2)
    assert refill_times("daily", zone, moments) == refill_times("daily", PARIS, moments)
    for times, options in [
        (WALLS, {"timezone": zone}),
        ([wall.replace(tzinfo=zone) for wall in WALLS], {"timezone": zone}),
    ]:
        log = rm.read_log({"time": times, "campaign": ["a"] * 3}, initial=0, every="daily", **options)
        assert rm.match(pickle.loads(pickle.dumps(log))).assigned == [None, "a", None]
    live = rm.Matcher(1, initial=0, refills=rm.Periodic("daily"), timezone=zone)
    live.add_node(refills=rm.Periodic("6h", timezone=zone))
    for wall, choice in zip(WALLS, [None, 0, None], strict=True):
        live = pickle.loads(pickle.dumps(live))
        assert live.match([0], wall) == choice


@pytest.mark.parametrize("zone", [PARIS, tz.gettz("Europe/Paris")], ids=["zoneinfo", "dateutil"])
def test_fold_tells_the_two_passes_of_a_repeated_hour(zone):
    walls = [moment.astimezone(PARIS).replace(tzinfo=None) for moment in every_quarter_hour("2026-10-25", 1)[:9]]
    funds, served = (
        {"initial": 0, "refills": rm.Periodic("hourly"), "timezone": zone},
        [-1, -1, -1, -1, 0, -1, -1, -1, 0],
    )
    live = rm.Matcher(1, **funds)
    assert [live.match([0], wall) for wall in walls] == [None if node else 0 for node in served]
    assert rm.Matcher(1, **funds).match_many([[0]] * 9, walls).tolist() == served
    assert rm.match(rm.Instance([[0]] * 9, times=walls, **funds)).assignment.tolist() == served


def test_hourly_refills_where_daylight_saving_is_half_an_hour():
    for day, gap in [("2026-04-03", 90), ("2026-10-02", 30)]:
        times = refill_times("hourly", "Australia/Lord_Howe", every_quarter_hour(day, 3))
        assert set(np.diff(times)) == {dt.timedelta(hours=1), dt.timedelta(minutes=gap)}
