from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ctbn_stream.config.load import make_config
from ctbn_stream.errors import InputError

MOMENT = 1710511200 * 10**6  # 2024-03-15 14:00 UTC
HOUR = 3600 * 10**6


def table(*times):
    return "time\tvariable\tstate\n" + "".join(f"{time}\tdb\tok\n" for time in times)


@pytest.mark.parametrize(
    "text",
    [
        *("1710511200", "1710511200000", "1710511200000000", "1710511200000000000"),
        *("1710511200.0", "1710511200,0", "1.7105112E+09", "1,710,511,200"),
        *("2024-03-15T14:00:00Z", "2024-03-15 14:00", "2024-03-15t14:00:00,000z"),
        *("2024-03-15T19:30:00+05:30", "2024-03-15 10:00:00 -0400", "2024-03-15 15:00:00+01"),
        *("2024-03-15 14:00:00 UTC", "2024-03-15 15:00:00 CET", "2024-03-15 15:00:00 +0100 CET"),
        *("2024-03-15 15:00 Europe/Paris", "2024-03-15T15:00:00+01:00[Europe/Paris]"),
        *("2024/03/15 14:00:00", "15/03/2024 14:00", "3/15/2024 2:00:00 PM", "3/15/24, 2:00 pm"),
        *("15.03.2024 14:00:00", "15-03-2024 14:00", "15-Mar-24 14:00", "15 March 2024 14:00"),
        *("Mar 15, 2024 @ 14:00:00.000", "March 15th, 2024 at 2:00\u202fPM"),
        *("Fri, 15 Mar 2024 14:00:00 GMT", "Fri Mar 15 14:00:00 UTC 2024"),
        *(
            "Fri Mar 15 2024 15:00:00 GMT+0100 (Central European Time)",
            "15/Mar/2024:14:00:00 +0000",
        ),
        *("20240315140000", "20240315T140000Z", "202403151400"),
    ],
)
def test_spellings(read, text):
    assert read(table(text)).times == [MOMENT]
    assert read(table(text, text, "soon")).times == [MOMENT, MOMENT]


@settings(
    max_examples=40,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2060, 1, 1)),
    st.integers(-48, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d/%m/%Y %I:%M:%S,%f %p %z", "%b %d %y %X.%f %z"]),
)
def test_dates_agree_with_the_standard_library(read, clock, quarters, form):
    moment = clock.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    found = read(table(moment.strftime(form)), settings={"files.date_order": "dmy"})
    assert found.times == [expected]


@pytest.mark.parametrize(
    "text", ["1710511200.000123", "1710511200000123000", "2024-03-15 14:00:00.0001226"]
)
def test_microseconds_are_kept(read, text):
    assert read(table(text, text)).times == read(table(text, text, "x")).times == [MOMENT + 123] * 2


def test_day_or_month_first(read):
    april = read(table("2024-04-03")).times
    with pytest.raises(InputError, match=r"line 3: the time '03/04/2024' .*files\.date_order"):
        read(table("03/03/2024", "03/04/2024"))
    assert read(table("03/04/2024"), settings={"files.date_order": "dmy"}).times == april
    assert read(table("04/03/2024"), settings={"files.date_order": "mdy"}).times == april
    assert read(table("24/04/03"), settings={"files.date_order": "ymd"}).times == april
    assert read(table("03/04/2024", "13/04/2024")).times[:1] == april
    assert read(table("04/03/2024", "04/13/2024")).times[:1] == april
    assert read(table("03.04.2024")).times == april
    with pytest.raises(InputError, match=r"line 3: .*another order"):
        read(table("13/04/2024", "04/13/2024"))


def test_the_end_of_an_interval_can_settle_its_start(read):
    found = read("alarm,start,end\na,03/04/2024,13/04/2024\n")
    assert found.times[-1] - found.times[0] == 240 * HOUR


@pytest.mark.parametrize("text", ["2024-02-30", "2024-13-01", "2024-03-15 25:00", "14:00", "inf"])
def test_what_is_no_time(read, text):
    assert read(table("2024-03-15", "2024-03-16", text)).bad == [4]


def test_spreadsheet_dates_must_be_declared(read):
    with pytest.raises(InputError, match=r"line 2: .*'45366.58333333'.*files\.time_unit"):
        read(table("45366.58333333"))
    found = read(table("45366.58333333"), settings={"files.time_unit": "spreadsheet"})
    assert found.times == [MOMENT]
    assert read(table("1.5"), settings={"files.time_unit": "h"}).times == [1.5 * HOUR]


def test_date_and_time_in_two_columns(read):
    assert read("Date,Time,db\n15/03/2024,14:00:00,ok\n").times == [MOMENT]


@pytest.mark.parametrize("zone", ["Europe/Paris", "europe/paris", "+01:00", "UTC+1"])
def test_the_zone_applies_to_times_that_name_none(read, zone):
    times = ["2024-03-15 15:00:00", "2024-03-15 14:00:00Z", "1710511200"]
    for some in (times, times[:1], times[1:2], times[2:]):
        assert set(read(table(*some), settings={"files.timezone": zone}).times) == {MOMENT}
    line = '{"time": "2024-03-15 15:00:00", "variable": "db", "state": "ok"}\n'
    assert read(line * 2, settings={"files.timezone": zone}).times == [MOMENT] * 2


def test_the_hour_that_comes_twice(read):
    paris = {"files.timezone": "Europe/Paris"}
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    found = read(table(*(f"2023-10-29 {time}" for time in clock)), settings=paris)
    assert [time - found.times[0] for time in found.times] == [i * HOUR // 2 for i in range(6)]
    assert not found.report.warnings
    assert "come twice" in read(table("2023-10-29 02:30"), settings=paris).report.warnings[0]


def test_an_unclear_zone(read):
    content = table("2024-03-15 19:30:00 IST")
    with pytest.raises(InputError, match=r"line 2: .*files\.timezone"):
        read(content)
    assert read(content, settings={"files.timezone": "Asia/Kolkata"}).times == [MOMENT]


@pytest.mark.parametrize(
    ("key", "value"),
    [("timezone", "Mars/Base"), ("timezone", "+99"), ("encoding", "zip"), ("quantiles", [1])],
)
def test_bad_settings(key, value):
    with pytest.raises(InputError, match=key):
        make_config({f"files.{key}": value})
