"""The time column. Oslo's clocks went forward on 30 March 2025 and back on 26 October."""

import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.tables import TableFormat, read_table

OSLO = {"time_zone": "Europe/Oslo"}
SPRING = "|".join(f"2025-03-30 0{hour}:00" for hour in (0, 1, 3, 4))
AUTUMN = "|".join(f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3))
HOURLY = [0, 3600, 7200, 10800]


@pytest.fixture(scope="module")
def read_time(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "log.csv"

    def read_time(heading, times, options):
        path.write_text(f"{heading};x\n" + "".join(f"{time};1\n" for time in times.split("|")))
        table = read_table(path, TableFormat(**options))
        assert table.names == ("x",)
        return table.time.tolist()

    return read_time


@pytest.mark.parametrize(
    ("heading", "times", "options", "expected"),
    [
        ("time", "5|6", {}, [5, 6]),
        ("time_h", "0|1.1", {}, [0, 3960]),
        ("Zeit [min]", "0|0,5", {}, [0, 30]),
        ("Time(ms)", "0|300", {}, [0, 0.3]),
        ("hour_of_year", "0|1", {}, [0, 3600]),
        ("time", "min|0|1", {"time_unit": "minutes"}, [0, 60]),
        ("time_h", "2|3", {"start": 2}, [0, 3600]),
        ("time_h", "2|3", {"start": "150 min"}, [-1800, 1800]),
        ("date", "45000|45000.5", {"time_unit": "d", "start": 45000}, [0, 43200]),
        ("time", "2025-01-01T00:00:00.001Z|2025-01-01T00:00:00.004Z", {}, [0, 0.003]),
        ("time", "2025-03-30T01:30+01:00|2025-03-30T03:30+02:00", {}, [0, 3600]),
        ("time", SPRING, OSLO, HOURLY),
        ("time", AUTUMN, OSLO, HOURLY),
        ("Time (UTC)", SPRING, {}, [0, 3600, 10800, 14400]),
        ("time", "2025-07-01T10:00Z", {"start": "2025-07-01 11:00", **OSLO}, [3600]),
        ("time", "2025-07-01T10:00+02:00", {"start": datetime.date(2025, 7, 1)}, [36000]),
        ("time", "12/03/2025 23:00|13/03/2025 1:00", {}, [0, 7200]),
        ("time", "3/12/2025 11:00 PM|3/13/2025 12:30 AM", {}, [0, 5400]),
        ("time", "03/04/2025|04/04/2025", {"day_first": True}, [0, 86400]),
        ("Date (MM/DD/YYYY)", "03/04/2025|04/04/2025", {}, [0, 31 * 86400]),
        ("time", "03.04.25 23.30|03.04.25 24.00", {}, [0, 1800]),
        ("time", "28-Feb-2024 00:00:00|Mar 1, 2024", {}, [0, 2 * 86400]),
        ("time", "20070101:0010|20070101T011000", {}, [0, 3600]),
        ("Date;Time", "31.12.2024;23:59:59,5|01.01.2025;00:00:01", {}, [0, 1.5]),
        ("Year;Month;Day;Hour", "2024;12;31;23|2025;1;1;0", {}, [0, 3600]),
        ("time", "23:59:58|00:00:03", {}, [0, 5]),
        ("time", "12:30|12:45", {"time_unit": "h", "start": "12:00"}, [1800, 2700]),
        ("time (mm:ss)", "12:30|12:45", {}, [0, 15]),
    ],
)
def test_time(read_time, heading, times, options, expected):
    assert read_time(heading, times, options) == expected


@pytest.mark.parametrize(
    ("heading", "times", "options", "message"),
    [
        ("time", "0|2|1", {}, "line 4.*'1' comes after '2', so time runs backwards"),
        ("time", "0|0|0|1|1|1", {}, "line 3.*more digits"),
        ("time", "0||2", {}, "line 3.*not a time"),
        ("time_h", "0|1", {"time_unit": "s"}, "'h' in the name but 's' in time_unit"),
        ("time [s]", "min|0|1", {}, "'s' in the header but 'min' in the units row"),
        ("time_m", "0|1", {}, "unit is not clear"),
        ("T [K]", "0|1", {}, "no column is clearly the time"),
        ("time [K]", "0|1", {}, "'K' is not a unit of time"),
        ("date", "45000|45001", {}, "set time_unit"),
        ("timestamp", "45000|45001", {}, "day number"),
        ("timestamp", "1700000000000|1700000001000", {}, "too large to be seconds"),
        ("time", "0|1", {"time_column": "tim"}, "did you mean 'time'"),
        ("time", "0|1", {"start": "2025-01-01"}, "does not suit"),
        ("time", "2025-01-01", {"start": 5}, "option 'start'.*not a timestamp"),
        ("time", "2025-01-01", {"start": "2025-01-01T00:00Z"}, "set time_zone"),
        ("time", "03/04/2025|04/04/2025", {}, "line 2.*'03/04/2025'.*day_first"),
        ("time", "25-03-14|25-03-15", {}, "day_first"),
        ("time", "13/04/2025|04/14/2025", {}, "line 3.*no day 04 in month 14"),
        ("time", "2025-01-01 10:00|2025-01-01 25:00", {}, "line 3.*no such time"),
        ("time", "2025-01-01T10:00Z|2025-01-01T12:00", {}, "line 3.*names no zone"),
        ("time", SPRING, {}, "line 4.*daylight saving.*time_zone"),
        ("time", AUTUMN, {}, "line 4.*daylight saving.*time_zone"),
        ("time", "2025-03-30 02:30", OSLO, "does not exist in Europe/Oslo"),
        ("time", "12:30|12:45", {}, "hh:mm or mm:ss"),
        ("Date;Time", "2025-01-01;10:00|2025-01-02;", {}, "line 3.*not a timestamp"),
    ],
)
def test_refusal(read_time, heading, times, options, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read_time(heading, times, options)


@given(
    change=st.sampled_from(["2025-03-30T01:00Z", "2025-10-26T01:00Z"]),
    step=st.sampled_from([60, 600, 1800, 3600]),
    before=st.integers(1, 70),
    after=st.integers(61, 70),
    form=st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%Y-%m-%dT%H:%M%z"]),
)
def test_round_trip_across_a_clock_change(read_time, change, step, before, after, form):
    """The standard library writes the local times."""
    middle = datetime.datetime.fromisoformat(change)
    moments = [middle + datetime.timedelta(seconds=step * i) for i in range(-before, after)]
    times = "|".join(at.astimezone(ZoneInfo("Europe/Oslo")).strftime(form) for at in moments)
    assert read_time("time", times, OSLO) == [step * i for i in range(before + after)]
