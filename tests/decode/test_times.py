from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from consumer.common.events import NO_TIME
from tests.decode.helpers import SECOND, decode, reasons, times_of

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TEN = 1_767_607_200  # 2026-01-05 10:00:00 UTC
MOMENTS = st.datetimes(datetime(1700, 1, 2), datetime(2199, 12, 30))


def nanoseconds(moment):
    return (moment - EPOCH) // timedelta(microseconds=1) * 1000


def test_every_spelling_of_one_instant():
    epochs = [TEN * 10**power for power in (0, 3, 6, 9)]
    spellings = [
        *epochs, *map(str, epochs), float(TEN), b"1.7676072e9", f"{TEN}.000000000000",
        "2026-01-05T10:00:00Z", "2026-01-05t10:00:00.000z", "2026-01-05T11:30:00+01:30",
        "2026-01-04T23:00:00-1100", "2026-01-05 12:00:00+02", "2026-01-05 10:00:00",
        "2026-01-05 10:00", "2026/01/05 10:00:00 UTC", " 2026-1-5 10:00:00 AM ",
    ]  # fmt: skip
    assert times_of(spellings) == [TEN * SECOND] * len(spellings)


def test_nanoseconds_are_kept():
    exact = TEN * SECOND + 123_456_789
    spellings = [exact, f"{TEN}.123456789", f"{TEN}123.456789", "2026-01-05T10:00:00.1234567899Z"]
    assert times_of(spellings) == [exact] * 4


def test_small_numbers_are_seconds_unless_the_unit_is_set():
    assert times_of([0, 1500, -1.5]) == [0, 1500 * SECOND, -1_500_000_000]
    assert times_of([1500], time_unit="ms") == [1_500_000_000]


@pytest.mark.parametrize(
    "value",
    ["soon", "2026-02-29", "2026-13-01", "2026-01-05 24:00", "2026-01-05 10",
     "2026-01-05 10:00 CET", "2026-01-05 10:00:00+25:00", "9999-01-01", 5 * 10**10,
     10**30, b"NaN", b"1e999999999999", True],
)  # fmt: skip
def test_a_bad_time_is_rejected_alone(value):
    assert times_of([1, value, 2]) == [SECOND, "bad_time", 2 * SECOND]


def test_a_date_that_reads_two_ways_names_the_setting():
    texts = ["05/01/2026 10:00", "13.01.2026 10:00", "1/13/2026 10:00 AM", "1/5/26 10:00"]
    fifth, thirteenth, may = ((TEN + days * 86_400) * SECOND for days in (0, 8, 116))
    assert times_of(texts) == ["ambiguous", thirteenth, thirteenth, "ambiguous"]
    assert times_of(texts, date_order="dmy") == [fifth, thirteenth, "bad_time", may]
    assert times_of(texts, date_order="mdy") == [may, "bad_time", thirteenth, fifth]
    events = decode([{"t": texts[0]}], {"row": "t"}, time="t", needs_time=True)
    assert "'05/01/2026 10:00'" in events.rejections[0].detail
    assert "input.date_order" in events.rejections[0].detail


def test_epoch_text_takes_either_decimal_mark_in_a_comma_file():
    assert times_of([f"{TEN},5", f"{TEN}.5"], decimal=",") == [TEN * SECOND + SECOND // 2] * 2
    assert times_of([f"{TEN},5"]) == ["ambiguous"]


@seed(1)
@given(st.lists(MOMENTS, max_size=20), st.integers(-1439, 1439), st.sampled_from("T "))
def test_rfc3339_agrees_with_datetime(moments, minutes, separator):
    moments = [moment.replace(tzinfo=timezone(timedelta(minutes=minutes))) for moment in moments]
    assert times_of([m.isoformat(separator) for m in moments]) == list(map(nanoseconds, moments))


@seed(2)
@given(st.lists(MOMENTS, max_size=20))
def test_american_dates_agree_with_datetime(moments):
    moments = [moment.replace(microsecond=0, tzinfo=UTC) for moment in moments]
    texts = [f"{m.month}/{m.day}/{m.year} {m:%I:%M:%S} {'AP'[m.hour >= 12]}M" for m in moments]
    assert times_of(texts, date_order="mdy") == list(map(nanoseconds, moments))


@seed(3)
@given(st.lists(st.integers(10**8, 7 * 10**9), max_size=20), st.sampled_from([0, 3, 6, 9]))
def test_the_unit_is_told_from_the_size(seconds, power):
    assert times_of([second * 10**power for second in seconds]) == [s * SECOND for s in seconds]


@pytest.mark.parametrize("name", ["Europe/Prague", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_local_times_agree_with_zoneinfo(name):
    zone = ZoneInfo(name)
    clocks = [datetime(2026, 1, 1) + timedelta(minutes=29 * i) for i in range(18_200)]
    clocks += [datetime(1850, 1, 1) + timedelta(hours=1001 * i) for i in range(3000)]
    for fold, setting in enumerate(["first", "second"]):
        moments = [clock.replace(tzinfo=zone, fold=fold) for clock in clocks]
        expected = [
            nanoseconds(m) if m.astimezone(UTC).astimezone(zone) == m else "bad_time"
            for m in moments
        ]
        assert "bad_time" in expected
        assert times_of(list(map(str, clocks)), timezone=name, repeated_hour=setting) == expected


def test_the_repeated_hour_is_settled_by_the_time_of_the_record():
    first = nanoseconds(datetime(2026, 10, 25, 0, 30, tzinfo=UTC))
    second, text = first + 3600 * SECOND, ["2026-10-25 02:30:00"]
    for sent, expected in [
        (first, first),
        (second, second),
        (0, "ambiguous"),
        (NO_TIME, "ambiguous"),
    ]:
        assert times_of(text, sent + 61 * SECOND, timezone="Europe/Prague") == [expected]


def test_without_a_field_the_time_is_the_records():
    assert decode([{"a": 1}], {"row": "a"}, 77, needs_time=True).times.tolist() == [77]
    assert reasons(decode([{"a": 1}], {"row": "a"}, needs_time=True)) == ["missing_field"]


def test_a_configured_field_never_falls_back_to_the_record():
    assert reasons(decode([{"a": 1}], {"row": "a"}, 77, needs_time=True, time="t")) == [
        "missing_field"
    ]


def test_a_bad_time_does_no_harm_where_none_is_needed():
    events = decode([{"a": 1, "t": "?"}, {"a": 1, "t": 2}], {"row": "a"}, time="t")
    assert events.times.tolist() == [NO_TIME, 2 * SECOND]
