"""Which column is the time, and whose rows are whose. Expected values can be read off each file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.errors import DfocWarning, InputError
from cosim.tables import text as text_files

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")


def stamp(second):
    return f"2025-03-14 08:{second // 60:02}:{second % 60:02}"


def rows(header, form, steps=range(4)):
    """In `form`, n counts the rows, t and at are 10 n seconds, and late is 3 s after that."""
    fields = (
        {"n": n, "t": 10 * n, "at": stamp(10 * n), "late": stamp(10 * n + 3), "u": n + 5, "y": -n}
        for n in steps
    )
    return header + "\n" + "".join(form.format(**row) + "\n" for row in fields)


def series(table, name):
    return table.timeline(name).time.tolist(), table.column(name).tolist()


U = [0, 10, 20, 30], [5, 6, 7, 8]
Y = [3, 13, 23, 33], [0, -1, -2, -3]
LONG = "u,{at},{u},Good\ny,{late},{y},Good"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (rows("id,created_at,u", "{n},{at},{u}"), "created_at"),
        (rows(",Relative time [s],u", "{n},{t},{u}"), "Relative time [s]"),
        (rows('Plot 1\n"#","Date Time, GMT+01:00",u', "{n},{at},{u}"), "Date Time, GMT+01:00"),
        (rows("Scan,u,logged", "{n},{u},{at}"), "logged"),
        (rows("No,Day,Clock,u", "{n},14.03.2025,08:00:{t:02},{u}"), "Day Clock"),
        (rows("row,Dwell time [s],Test time [s],u", "{n},4,{t},{u}"), "Test time [s]"),
        (rows("site,logged,u", "north,{at},{u}"), "logged"),
        (rows("time,u", "{at},{u}", range(3, -1, -1)), "time"),
        (rows("time,u", "{t},{u}", range(3, -1, -1)), "time"),
        (rows("time,x,Residence time [s],u", "{t},1,4,{u}"), "time"),
        (rows("Time (UTC),x,Time (local),u", "{at},1,2025-03-14 09:00:{t:02},{u}"), "Time (UTC)"),
        (rows("time,x,t_out,u", "{t},1,{t}.5,{u}"), "time"),
        (rows("time,u,channel,value", "{t},{u},3,0"), "time"),
        (rows("time,u,Steam quality,status", "{t},{u},0,0"), "time"),
    ],
    ids=range(14),
)
def test_the_time_is_found_by_evidence(read, text, column):
    table = read(text)
    assert series(table, "u") == U
    reading = table.timeline("u").reading
    assert (reading.column, reading.rows, reading.span, reading.step) == (column, 4, 30, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("id,u", "{n},{u}"), "'id' may only count the rows; set time_column"),
        (rows("Sample,u", "{t},{u}"), "may only count"),
        (rows("x,u", "{n},{u}"), "may only count"),
        (rows("level,u", "{y},{u}"), "no column is clearly the time"),
        (rows("id,Run time [s],Test time [h],u", "{n},{t},{n},{u}"), "clearly the time"),
        (rows("t,logged,u", "{n},{at},{u}"), "'t' spans 3 s, but the times in 'logged' span 30 s"),
        (rows("time_ms,logged,u", "{t}000000,{at},{u}"), "'time_ms' spans 30000 s"),
        (rows("time,x,sampled,u", "{at},1,{late},{u}"), "'u' may go by the time in 'sampled'"),
        (rows("time,x,u,u time", "{t},1,{u},{t}.5"), "'u' may go by the time in 'u time'"),
        (rows("Time left [s],u", "{y},{u}"), "backwards"),
        (rows("time,u", "739000.000{n},{u}"), "MATLAB's day number"),
        (rows("u Time,u", "45730.333{n}333,{u}"), "spreadsheet's day number"),
        (rows("time,u", "{at} IST,{u}"), "line 2.*does not tell one zone; set time_zone"),
    ],
    ids=range(13),
)
def test_a_doubtful_time_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(text).column("u")


def test_a_first_column_that_only_looks_like_a_time_is_flagged(read):
    text = rows("x,u", "{t},{u}")
    with pytest.warns(DfocWarning, match="the first, 'x', is taken for it, in s"):
        assert series(read(text), "u") == U
    assert series(read(text, time_column="x"), "u") == U


@pytest.mark.parametrize("above", ["", "# Rig 2, trial 4, by day, in May\n", "Trial 4\n"])
def test_a_file_with_no_header_has_numbered_columns(read, above):
    assert series(read(above + rows("", "{at},{u}")), 2) == U
    table = read(above + rows("", "{y},{t},{u}"), time_column=2, columns={"u": 3})
    assert (table.names, series(table, "u"), series(table, "3")) == (("1", "u"), U, U)


def test_a_number_counts_columns_even_where_names_are_numbers(read):
    table = read(rows("time,3,2", "{t},{u},{y}"))
    assert series(table, 2) == series(table, "3") == U


@pytest.mark.parametrize(
    ("text", "u", "y"),
    [
        (rows("u Time;u ValueY;y Time;y ValueY", "{at};{u};{late};{y}"), "u ValueY", "y"),
        (rows("time,u,time,y", "{at},{u},{late},{y}"), "u", "y"),
        (rows("t1,u,t2,y", "{t},{u},{n}3,{y}"), "u", "y"),
        (rows("time [s],u,time [s],y", "{t},{u},{n}3,{y}"), "u", "y"),
        (rows("t_u,t_y,u,y", "{t},{n}3,{u},{y}"), "u", "y"),
        (rows("u,u_time,y,y_time", "{u},{at},{y},{late}"), "u", "y"),
        (rows("time,u,y,y time", "{at},{u},{y},{late}"), "u", "y"),
        (rows("u,,y,\nTime,Value,Time,Value", "{at},{u},{late},{y}"), "u", "y"),
        (rows(",u,,y", "{at},{u},{late},{y}"), "u", "y"),
        (rows("Date,Time,u,Date,Time,y", "1.3.25,8:00:{n}0,{u},1.3.25,8:00:{n}3,{y}"), "u", "y"),
        (rows("tag,timestamp,value,quality", LONG), "u", "y"),
        (rows("Name,logged,Reading,Status", LONG), "u", "y"),
        (rows("tag,time,value,quality", "y,{late},{y},\nu,{at},{u},", [3, 2, 1, 0]), "u", "y"),
        (rows("time,what,x", "{at},u,{u}") + rows("", "{late},y,{y}"), "u", "y"),
        (rows("TagID,time,Value", "17,{at},{u}\n4,{late},{y}"), "17", "4"),
        (rows("time,channel,value,id", "{t},u,{u},{n}\n{n}3,y,{y},{n}"), "u", "y"),
        (rows("Time,u,Time.1,y", "{t},{u},{n}3,{y}"), "u", "y"),
        (rows("Time A,u,Time B,y", "{at},{u},{late},{y}"), "u", "y"),
        (rows("", "u,{at},{u}") + rows("", "y,{late},{y}").strip(), "u", "y"),
    ],
    ids=range(19),
)
def test_each_tag_has_its_own_times(read, text, u, y):
    table = read(text)
    assert (series(table, u), series(table, y)) == (U, Y)


def test_a_tag_that_ends_early_is_held_only_for_a_while(read):
    text = rows("u Time,u,y Time,y", "{at},{u},{late},{y}") + rows("", ",,{late},{y}", range(4, 30))
    table = read(text)
    assert (series(table, "u"), len(table.column("y"))) == (U, 30)
    assert table.series("u", start=0, stop=33)[1].tolist() == [5, 6, 7, 8, 8]
    with pytest.raises(InputError, match=r"'u' has no value for 4\.383 min"):
        table.series("u", start=0, stop=293)
    with pytest.raises(InputError, match="needed until 300 s"):
        table.series("y", start=0, stop=300)


def test_the_rows_of_several_tags_are_never_one_series(read):
    with pytest.raises(InputError, match=r"'value' mixes the tags of column 'tag'.*: u, y"):
        read(rows("tag,time,value,quality", LONG)).column("value")
    turns = rows("time,what,x", "{at},u,{u}\n{late},y,{y}")
    with pytest.raises(InputError, match='set tag_column = "what"'):
        read(turns)
    assert series(read(turns, tag_column="what"), "y") == Y
    assert len(read(turns, tag_column=False).column("x")) == 8
    assert series(read(rows("tag,time,value", "u,{at},{u}")), "value") == U


def test_a_slow_tag_among_a_fast_ones_rows_is_not_overlooked(read):
    body = "".join(f"{t},{'u' if t % 10 else 'y'},{t}\n" for t in range(40))
    assert series(read("time,name,value\n" + body), "y") == ([0, 10, 20, 30], [0, 10, 20, 30])
    with pytest.raises(InputError, match='set tag_column = "what"'):
        read("time,what,value\n" + body)


def test_a_long_table_with_no_header_loses_no_row_and_no_quality(read):
    text = f"{stamp(0)},u,Bad,Bad\n{stamp(1)},u,2,Bad\n" + rows("", "{late},u,{u},Good").lstrip()
    np.testing.assert_array_equal(read(text).column(3), [np.nan, np.nan, 5, 6, 7, 8])


def test_the_last_tag_may_end_early_and_leave_its_cells_off(read):
    table = read(rows("t1,u,t2,y", "{t},{u},{n}3,{y}") + "40,9\n50,10\n")
    assert (len(table.column("u")), series(table, "y")) == (6, Y)


def test_several_columns_may_tell_a_tag_and_its_unit(read):
    form = "{t},a,flow,{u},L/h\n{t},a,T,1,K\n{t},b,flow,2,m3/h\n{t},b,T,3,K"
    table = read(rows("time,pump,sensor,value,unit", form))
    assert table.names == ("a.flow", "a.T", "b.flow", "b.T")
    assert (series(table, "a.flow"), table.unit("b.flow")) == (U, "m3/h")
    table = read(rows("time,well,q [L/h],p", "{t},1,{u},0\n{t},2,0,0"))
    assert (series(table, "1.q"), table.unit("2.q")) == (U, "L/h")
    with pytest.raises(InputError, match="tag 'u' has rows in m and in m2"):
        read("tag,time,value,unit\nu,0,1,m\nu,1,2,m2\n").column("u")


def test_remarks_and_modes_are_no_tags(read):
    table = read("time,value,mode\n0,1,low\n9,1,low\n9,5,high\n20,5,high\n20,1,low\n30,1,low\n")
    assert series(table, "value") == ([0, 9, 9, 20, 20, 30], [1, 1, 5, 5, 1, 1])


@pytest.mark.parametrize(
    ("header", "marks", "options"),
    [
        ("value,quality", "Good|Bad|Uncertain_LastUsable|good", {}),
        ("value,Status", "OK|Comm Fail|Error|OK", {}),
        ("value,OPC quality", "192|0|64|216", {}),
        ("value,Quality,OPCQuality", "0,192|1,24|16,64|0,192", {}),
        ("value,Questionable", "False|True|True|False", {}),
        ("value,quality", "0|1|2|0", {"good_quality": [0]}),
        ("u,u Quality", "192|24|0|192", {}),
    ],
)
def test_a_bad_quality_is_a_missing_value(read, header, marks, options):
    cells = zip(["1", "2", "no idea", "4"], marks.split("|"), strict=True)
    text = f"time,{header}\n" + "".join(f"{t},{x},{mark}\n" for t, (x, mark) in enumerate(cells))
    np.testing.assert_array_equal(read(text, **options).column(2), [1, np.nan, np.nan, 4])


def test_a_quality_that_may_mean_either_is_refused(read):
    with pytest.raises(InputError, match="set good_quality to those of 0, 1"):
        read("time,value,quality\n0,5,0\n1,6,1\n").column("value")


def test_a_quality_judges_its_own_tag_alone(read):
    table = read("time,u,u quality,y,y quality\n0,1,Good,2,Bad\n1,3,Bad,4,Good\n")
    np.testing.assert_array_equal(
        [table.column("u"), table.column("y")], [[1, np.nan], [np.nan, 4]]
    )


def test_words_and_markers_for_no_value(read):
    cells = ["Bad", "I/O Timeout", "[-11059] No Good Data", "Pt Created", "kaputt", "-9999", "3"]
    text = "time,x\n" + "".join(f"{time},{cell}\n" for time, cell in enumerate(cells))
    np.testing.assert_array_equal(
        read(text, missing=["Kaputt", -9999]).column("x"), [np.nan] * 6 + [3]
    )
    with pytest.raises(InputError, match=r"line 6.*'kaputt' is not a number.*under missing"):
        read(text).column("x")


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["2025-10-26 02:30 CEST", "2025-10-26 02:30 CET"], {}),
        (["2025-03-09 01:30 EST", "2025-03-09 03:30 EDT"], {}),
        (["3/13/2025 11:30:00\u202fAM PDT", "3/13/2025 19:30 UTC"], {}),
        (["2025-11-02 01:30 CDT", "2025-11-02 01:30 CST"], {"time_zone": "America/Chicago"}),
    ],
)
def test_zone_abbreviations(read, times, options):
    assert read("time,x\n" + ",1\n".join([*times, ""]), **options).time.tolist() == [0, 3600]


def test_tags_cross_the_autumn_hour_newest_first(read):
    hours = ["03:00", "02:30", "02:00", "02:30", "02:00", "01:30"]
    text = "".join(f"{tag},2025-10-26 {at},{n}\n" for n, at in enumerate(hours) for tag in "ab")
    table = read("tag,time,value\n" + text, time_zone="Europe/Oslo")
    assert series(table, "b") == ([1800 * n for n in range(6)], [5, 4, 3, 2, 1, 0])


@settings(max_examples=40)
@given(
    times=st.lists(st.sets(st.integers(0, 3000), min_size=3, max_size=9), min_size=2, max_size=3),
    by_tag=st.booleans(),
    newest_first=st.booleans(),
    piece=st.sampled_from([20, 150, 10_000]),
)
def test_a_long_table_gives_each_tag_back(read, times, by_tag, newest_first, piece):
    samples = [(second, f"FI{tag}") for tag, seconds in enumerate(times) for second in seconds]
    samples.sort(key=lambda sample: sample[::-1] if by_tag else sample, reverse=newest_first)
    lines = [f'"{tag}";{stamp(second)};{second},5\n' for second, tag in samples]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "_PIECE", piece)
        table = read("Export\nTag;Time;Value\n" + "".join(lines))
    zero = min(samples)[0]
    for tag, seconds in enumerate(map(sorted, times)):
        assert series(table, f"FI{tag}") == (
            [s - zero for s in seconds],
            [s + 0.5 for s in seconds],
        )


def test_a_fault_deep_in_a_file_is_placed_on_its_line(read, monkeypatch):
    monkeypatch.setattr(text_files, "_PIECE", 50)
    lines = [f'{n},{n},"a\nb"' if n % 7 == 0 else f"{n},{n}," for n in range(1500)]
    table = read("t,x,note\n" + "\n".join(lines) + "\n\n1500,oops,\n")
    assert table.time.tolist() == list(range(1501))
    with pytest.raises(InputError, match=f"line {1 + 1500 + 215 + 2}, column 'x': 'oops'"):
        table.column("x")
