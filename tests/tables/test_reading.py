"""Delimited text. Every expected value can be read off the text of its file."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from cosim.errors import DfocWarning, InputError
from cosim.tables import TableFormat

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")

CLEAN = "time,T,flow\n0,1.5,7\n60,-2.25,8\n120,3,9\n"
BODY = CLEAN.partition("\n")[2]


SAME_AS_CLEAN = {
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,T,flow\n0,"1,5",7\n60,"-2,25",8\n120,3,9\n',
    "aligned by spaces": "time [s]  T [K]  flow\n0  1.5  7\n60 -2.25 8\n120   3  9\n",
    "comma and tab": CLEAN.replace(",", ",\t"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "title": "Rig 2, trial 4\n\n" + CLEAN,
    "settings": "Date,2025-03-04\nTime,12:00:00\nTime,UTC\nLatitude,36.1\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# time, as logged\n" + CLEAN.replace("60,", "# 30,0,0\n// 40,0,0\n60,"),
    "header as comment": "# " + CLEAN,
    "spaced header as comment": "# " + CLEAN.replace(",", " "),
    "group names": "Time,Well 1,\n" + CLEAN,
    "units row": "time,T,flow\ns,degC,1\n" + BODY,
    "unnamed time with units": "clock,T,flow\nmin,K,-\n0,1.5,7\n1,-2.25,8\n2,3,9\n",
    "station line": "723170,36.1,-79.9\nx [s],T,flow\n" + BODY,
    "time last": "flow,T,t\n7,1.5,0\n8,-2.25,60\n9,3,120\n",
    "minutes last": "flow,T,Minutes\n7,1.5,0\n8,-2.25,1\n9,3,2\n",
    "index column": ",time,T,flow\n0,0,1.5,7\n1,60,-2.25,8\n2,120,3,9\n",
    "empty rows": ",,\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "spelling": " Time , t ,FLOW \n" + BODY,
    "header again": CLEAN.replace("60,", "time,T,flow\n60,"),
    "remarks": 'time,T,flow,note\n0,1.5,7,"a, b; c"\npaused\n60,-2.25,8\n120,3,9,x\nEnd\n',
    "heading on two lines": 'time,"T\n[degC]",flow\n' + BODY,
    "minus sign": CLEAN.replace("-", "−"),
    "unit beside the time": "time,T,flow\n0 min,1.5,7\n1 min,-2.25,8\n2 min,3,9\n",
    "a time for each": "time,T,time,flow\n0,1.5,0,7\n60,-2.25,60,8\n120,3,120,9\n",
}


@pytest.mark.parametrize("text", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_reads_like_the_clean_file(read, text):
    table = read(text)
    assert table.time.tolist() == [0, 60, 120]
    assert table.column("T").tolist() == [1.5, -2.25, 3]
    assert table.column("flow").tolist() == [7, 8, 9]


@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Prøve 3", ""], ["# a; b, c"]]),
    quote=st.sampled_from(["", '"']),
)
def test_round_trip(read, values, marks, encoding, end, title, quote):
    rows = [["time_min", "Tür [°C]"]] + [[str(i + 0.5), repr(x)] for i, x in enumerate(values)]
    lines = [marks[0].join(quote + c.replace(".", marks[1]) + quote for c in row) for row in rows]
    table = read(end.join(title + lines).encode(encoding))
    assert (table.names, table.unit("tür")) == (("Tür",), "°C")
    assert table.time.tolist() == [60 * i + 30 for i in range(len(values))]
    assert table.column("Tür").tolist() == values


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from('\n,;"#:-e \0')), max_size=4))
def test_damage_gives_an_ordered_table_or_a_message(read, insertions):
    text = CLEAN
    for place, character in insertions:
        text = text[:place] + character + text[place:]
    with warnings.catch_warnings(action="ignore"):
        try:
            table = read(text)
            outcome = (np.diff(table.time) >= 0).all() and len(table.column("T")) == len(table.time)
        except InputError as error:
            outcome = "log.csv" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1,234,567", "1,000"], {}, [1234567, 1000]),
        (["1 234,5", "1,5E-3"], {}, [1234.5, 0.0015]),
        (["TRUE", "off"], {}, [1, 0]),
        (["", "NaN", "#DIV/0!", "n/a", "-", "inf", "4"], {}, [np.nan] * 6 + [4]),
    ],
)
def test_numbers(read, cells, options, expected):
    text = "time;x\n" + "".join(f"{time};{cell}\n" for time, cell in enumerate(cells))
    np.testing.assert_array_equal(read(text, **options).column("x"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;x\n0;2\n1;1,234\n", r"line 3, column 'x': '1,234' may mean 1.234 or 1234.*decimal"),
        ("time;x\n0;1.234\n1;2\n", "may mean"),
        ("time;x;y\n0;1.234;2,5\n1;2;3\n", "may mean"),
        ('time,x\n0,"1,234"\n1,3.5\n', "may mean"),
        ("time;x\n0;1.5\n1;2,5\n", "line 3.*'2,5'.*decimal mark"),
        ("time,x\n0,1,5\n1,2,5\n", "line 2.*3 cells.*semicolons"),
        ("time,x,\n0,1,234,\n1,2,\n", "line 2.*4 cells"),
        ("time,x,y\n0,1,2\n1,2\n2,3,4\n", "line 3.*2 cells"),
        ("time x in y\n0 1 2\n1 2 3\n", "line 2.*3 cells"),
        ("time,x\n0,about 3\n1,2\n", "line 2.*'about 3' is not a number"),
        ("time,x\n0,1_0\n1,2\n", "'1_0' is not a number"),
        ("time,x\n,5\n1,2\n2,3\n", "line 2.*is not a time"),
        ("time,x\n0,5\n####,2\n2,3\n", "line 3.*'####'"),
        ("time,x,y\n0,1,2\ntime,y,x\n1,2,1\n", "line 3"),
        ('time,x,note\n0,1,"a\n1,2,b\n2,3,c\n', "line 2.*quotation mark"),
        ("time,x,x\n0,1,2\n", "could mean"),
        ("time,xx\n0,1\n", "no column 'x'; did you mean 'xx'"),
        ("0,1\n1,2\n", "set time_column"),
        ("time,x\n", "no rows of data"),
        ("\n", "is empty"),
        (b"time,x\n0,\x81\n", "line 2.*set encoding"),
        (b"\x89PNG\0\0 ........", "is a PNG image"),
        (b"time,x\n0,1\0\n1,2\n", "line 2.*not text"),
    ],
)
def test_refusal(read, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(text).column("x")


@pytest.mark.parametrize(("last", "cause"), [("180,4", "cut short"), ("Mean,1,8", "footer")])
def test_a_last_row_is_left_out_aloud(read, last, cause):
    with pytest.warns(DfocWarning, match=f"line 5.*{cause}"):
        assert read(CLEAN + last).time.tolist() == [0, 60, 120]


def test_names_and_units(read):
    table = read("time,T [°C],p (barg),q,Q,x[1],der(x),a_b\ns,degC,,-,L/min,,,\n0,1,2,3,4,5,6,7\n")
    assert table.names == ("T", "p", "q", "Q", "x[1]", "der(x)", "a_b")
    assert list(map(table.unit, table.names)) == ["°C", "barg", None, "L/min", None, None, None]
    assert [table.column(name)[0] for name in ("T [°C]", "q", "Q", " A b")] == [1, 3, 4, 7]
    assert table.has(" P ")
    assert not table.has("time")


def test_contradictory_units_are_refused(read):
    with pytest.raises(InputError, match="'degC' in the header but 'K' in the units row"):
        read("time,T [degC]\ns,K\n0,1\n").unit("T")


def test_encoding_option(read):
    assert read("time,Łódź\n0,1\n".encode("cp1250"), encoding="cp1250").names == ("Łódź",)


@pytest.mark.parametrize(
    "options",
    [
        {"time_unit": "m"},
        {"time_zone": "../Oslo"},
        {"encoding": "zlib"},
        {"max_gap": 0},
        {"max_gap": "soon"},
        {"start": float("nan")},
        {"dayfirst": True},
    ],
)
def test_bad_options(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        TableFormat(**options)


def log(times, empty=()):
    return "time,x\n" + "".join(f"{t},{'' if t in empty else 2 * t}\n" for t in times)


def test_series_takes_the_rows_around_the_span_and_ignores_gaps_elsewhere(read):
    time, values = read(log([*range(30), 500], empty=[20])).series("x", start=2.5, stop=5)
    assert (time.tolist(), values.tolist()) == ([2, 3, 4, 5], [4, 6, 8, 10])


def test_one_warning_counts_the_gaps(read):
    table = read(log([*range(20), *range(24, 40)], empty=[0, 7, 8, 39]))
    with pytest.warns(DfocWarning, match="4 gaps with 4 missing values.*5 s from line 21") as seen:
        time, values = table.series("x", start=0, stop=39)
    assert len(seen) == 1
    assert np.interp([0, 7, 22, 39], time, values).tolist() == [2, 14, 44, 76]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log([*range(30), *range(41, 50)]), {}, "12 s between lines 31 and 32.*max_gap"),
        (log(range(50), empty=range(10, 21)), {}, "12 s between lines 11 and 23"),
        (log(range(50), empty=range(12)), {}, "12 s between lines 2 and 14"),
        (log(range(50), empty=range(30, 50)), {}, "20 s between lines 31 and 51"),
        (log([0, 10, 49]), {"max_gap": "30 s"}, "39 s between lines 3 and 4"),
        (log(range(50), empty=range(50)), {}, "has no values"),
        (log(range(49)), {}, r"ends at t = 48 s \(line 50\).*until 49 s"),
        (log(range(1, 50)), {}, "begins at t = 1 s.*set start"),
    ],
    ids=range(8),
)
def test_series_refuses(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options).series("x", start=0, stop=49)


def test_max_gap_admits_a_longer_gap(read):
    with pytest.warns(DfocWarning, match="1 gap with 0 missing values"):
        read(log([*range(30), 80]), max_gap="1 min").series("x", start=0, stop=80)


def test_break_points_steps_and_uneven_samples_are_no_gaps(read):
    time, values = read("t,x\n0,1\n1,1\n1,5\n2,5\n9000,0\n").series("x", start=0, stop=9000)
    assert (time.tolist(), values.tolist()) == ([0, 1, 1, 2, 9000], [1, 1, 5, 5, 0])
    times = np.cumsum(np.random.default_rng(1).uniform(0.05, 5, 300)).tolist()
    assert read(log(times)).series("x", start=times[0], stop=times[-1])[0].tolist() == times


def test_a_rounded_end_still_covers(read):
    assert read("time_h,x\n0,1\n0.833333,2\n").series("x", start=0, stop=3000)[0][-1] == 3000


def test_a_likely_marker_for_missing_is_pointed_out(read):
    with pytest.warns(DfocWarning, match="-9999 on line 3"):
        read("time,x\n0,1\n1,-9999\n2,3\n").series("x", start=0, stop=2)


@given(st.sets(st.integers(1, 28), max_size=8), st.floats(0, 29), st.floats(0, 29))
def test_bridging_keeps_a_straight_line(read, empty, one, other):
    span = sorted([one, other])
    with warnings.catch_warnings(action="ignore"):
        time, values = read(log(range(30), empty)).series("x", start=span[0], stop=span[1])
    assert time[0] <= span[0] <= span[1] <= time[-1]
    assert values.tolist() == (2 * time).tolist()
