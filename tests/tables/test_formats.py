"""LabVIEW files, workbooks, weather years and the limits on size."""

import datetime
import importlib.resources
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cosim.errors import DfocWarning, InputError
from cosim.scenario.schema.system import Signal
from cosim.scenario.signals import SeriesReader
from cosim.tables import TableFormat, read_table

ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"  # with no suffix, since the content tells the kind


def lvm(x_columns, segments, samples=2):
    text = f"LabVIEW Measurement|\nSeparator|Tab\nDecimal_Separator|,\nX_Columns|{x_columns}\n"
    text += "Date|2025/03/04\nTime|09:54:07,28\n***End_of_Header***|\n"
    for start, rows in segments:
        text += f"|\nChannels|2||\nSamples|{samples}|{samples}|\nY_Unit_Label|barg|°C|\n"
        text += f"X_Dimension|Time|Time|\nX0|{start}|{start}|\nDelta_X|0,5|0,5|\n"
        text += f"***End_of_Header***|||\nX_Value|p|T|Comment\n{rows}\n"
    return text.replace("|", "\t").replace("\n", "\r\n").encode("cp1252")


@pytest.mark.parametrize(
    "data",
    [
        lvm("One", [("0", "0|1,234|20|ok\n0,5|2|21\n4|3|22")]),
        lvm("No", [("0,0E+0", "|1,234|20\n|2|21"), ("4,0E+0", "|3|22")]),
    ],
    ids=["one time column", "segments without times"],
)
def test_labview(path, data):
    path.write_bytes(data)
    table = read_table(path)
    assert table.time.tolist() == [0, 0.5, 4]
    assert table.column("p").tolist() == [1.234, 2, 3]
    assert (table.unit("p"), table.unit("T")) == ("barg", "°C")


def test_labview_times_that_cannot_be_trusted(path):
    path.write_bytes(lvm("No", [("0", "|1|20\n|2|21")], samples=1))
    with pytest.warns(DfocWarning, match="real period"):
        read_table(path)
    path.write_bytes(lvm("No", [("0", "|1|20")]).replace(b"0,5\t0,5", b"0,5\t0,1"))
    with pytest.raises(InputError, match="share no X0 and Delta_X"):
        read_table(path)


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        (["time_min"], [[0], [1.5]]),
        (["When"], [[datetime.datetime(2025, 4, 3)], [datetime.datetime(2025, 4, 3, 0, 1, 30)]]),
        (["time"], [[datetime.timedelta(hours=30)], [datetime.timedelta(hours=30, seconds=90)]]),
        (
            ["Date", "Time"],
            [[datetime.date(2025, 4, 3), datetime.time(8, m, s)] for m, s in [(0, 0), (1, 30)]],
        ),
    ],
)
def test_workbook(path, heading, times):
    rows = [[*heading, "p [bar]"], [*times[0], 1.234], [], [*times[1], 2]]
    save_workbook(path, {"Log": [["Trial 4"], [], *([None, *row] for row in rows)]})
    table = read_table(path)
    assert (table.time.tolist(), table.unit("p")) == ([0, 90], "bar")
    assert table.column("p").tolist() == [1.234, 2]


@pytest.mark.parametrize(
    ("heading", "form", "declared", "expected"),
    [
        ("valve [%]", "0%", None, (50, "%")),
        ("valve", "0.0%", None, (0.5, "1")),
        ("valve", "0%", "%", (0.5, "1")),
        ("valve [%]", '0.0"%"', None, (0.5, "%")),
    ],
)
def test_a_cell_in_percent_format_is_read_as_it_is_shown(path, heading, form, declared, expected):
    book = openpyxl.Workbook()
    for row in (["time", heading], [0, 0.5]):
        book.active.append(row)
    book.active["B2"].number_format = form
    book.save(path)
    table = read_table(path)
    assert (table.column("valve")[0], table.unit("valve", declared)) == expected


def test_workbook_with_several_tables(path):
    save_workbook(path, {"A": [["t", "x"], [0, 1]], "B": [["t", "x"], [0, 1.234], [1, "2,5"]]})
    with pytest.raises(InputError, match="set sheet to one of 'A', 'B'"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'C'"):
        read_table(path, TableFormat(sheet="C"))
    assert read_table(path, TableFormat(sheet="b", decimal=",")).column("x").tolist() == [
        1.234,
        2.5,
    ]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)


def test_tmy3_gives_the_bundled_week():
    year = importlib.resources.files("pvlib") / "data" / "723170TYA.CSV"
    table = read_table(Path(str(year)), TableFormat(start="12-11"))
    week = np.loadtxt(
        ROOT / "scenarios" / "weather-greensboro-1980-12-11.csv", delimiter=",", skiprows=1
    )
    assert set(np.diff(table.time)) == {3600}
    time, values = table.series("Dry-bulb", start=0, stop=7 * 86400)
    np.testing.assert_array_equal([time / 3600, values], week.T[:2])
    # Each hour's mean of the sunshine stands at its middle, half an hour before its row.
    time, values = table.series("ghi", start=-1800, stop=7 * 86400 - 1800)
    np.testing.assert_array_equal([time / 3600 + 0.5, values], week.T[[0, 2]])
    assert (table.unit("Dry-bulb"), table.unit("ghi")) == ("degC", "W/m2")
    assert (table.column("pressure")[0], table.unit("pressure")) == (99300, "Pa")


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_a_days_sunshine_is_centred_on_solar_noon(interpolation):
    """pvlib's solar position puts noon in Greensboro at 12:13 on that day."""
    year = importlib.resources.files("pvlib") / "data" / "723170TYA.CSV"
    signal = Signal(file=str(year), column="ghi_extra", start="12-11", interpolation=interpolation)
    time = np.arange(5.0, 86400, 10)
    sunshine = SeriesReader(86400).read(signal).at(time)
    assert time @ sunshine / sunshine.sum() / 60 == pytest.approx(12 * 60 + 13, abs=1)


def test_mos_weather(path):
    rows = [[3600 * hour, hour, 0, 80, 1e5, 0, 0, 300, 10 * hour] + [0] * 21 for hour in range(4)]
    lines = ["#1", "double tab1(4,30)", "#LOCATION,Town", *("\t".join(map(str, r)) for r in rows)]
    path.write_text("\n".join(lines))
    table = read_table(path, TableFormat(start="01-01 01:00"))
    assert (table.unit("temp_air"), table.unit(9)) == ("degC", "W/m2")
    assert np.interp(0, *table.series("temp_air", start=0, stop=7200)) == 1
    # The mean of 20 W/m2 is that of the hour from 01:00 to 02:00.
    assert np.interp(1800, *table.series("ghi", start=0, stop=7200)) == 20


def epw(stamps, temperatures=(1, 99.9, 3)):
    head = "LOCATION,Town,-,NOR,x,1,63.4,10.4,1,20\nDESIGN CONDITIONS,0\n" + "COMMENTS,0\n" * 6
    rest = ",0,80,101000,0,0,300,55" + ",0" * 21
    return head + "".join(f"{at},?,{t}{rest}\n" for at, t in zip(stamps, temperatures, strict=True))


@pytest.mark.parametrize(
    ("stamps", "start", "expected"),
    [
        (["1996,2,28,23,60", "1996,2,28,24,60", "1983,3,1,1,60"], "03-01", [-1, 0, 1]),
        (["2024,2,28,24,0", "2024,2,29,1,0", "2024,2,29,2,0"], None, [0, 1, 2]),
        (["2024,12,31,24,0", "2025,1,1,1,0", "2025,1,1,2,0"], "01-01 01:00", [-1, 0, 1]),
        (["2025,1,1,1,30", "2025,1,1,1,60", "2025,1,1,2,30"], "2025-01-01", [0.5, 1, 1.5]),
    ],
)
def test_epw(path, stamps, start, expected):
    path.write_text(epw(stamps))
    table = read_table(path, TableFormat(start=start))
    assert (table.time / 3600).tolist() == expected
    np.testing.assert_array_equal(table.column("temp_air"), [1, np.nan, 3])
    assert (table.column("ghi")[0], table.unit("ghi")) == (55, "W/m2")


@pytest.mark.parametrize(
    ("last", "start", "message"),
    [
        ("2025,1,1,1,0", None, "line 11.*backwards"),
        ("2025,13,1,1,0", None, "not a valid EPW file"),
        ("2025,1,1,3", None, "line 11.*too few"),
        ("2025,1,1,3,0", "02-30", "month-day"),
    ],
)
def test_bad_epw(path, last, start, message):
    path.write_text(epw(["2025,1,1,1,0", "2025,1,1,2,0", last]))
    with pytest.raises(InputError, match=message):
        read_table(path, TableFormat(start=start))


def test_a_missing_extra_is_named(path, monkeypatch):
    save_workbook(path, {})
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r'pip install "dfoc\[excel\]"'):
        read_table(path)
    path.write_text(epw([], []))
    with pytest.raises(InputError, match=r'pip install "dfoc\[weather\]"'):
        read_table(path)


def test_a_missing_file_names_its_neighbour(path):
    path.touch()
    with pytest.raises(InputError, match="does not exist; did you mean 'data'"):
        read_table(path.with_name("date"))


UNDER_A_CAP = """
import pathlib, resource, sys
import psutil
from cosim.errors import InputError
from cosim.tables import read_table
assert not {"pandas", "pint", "openpyxl"} & set(sys.modules)
import openpyxl
cap = psutil.Process().memory_info().vms + 120_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for name in sys.argv[1:]:
    try:
        read_table(pathlib.Path(name))
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")
def test_limits_refuse_within_a_memory_cap(tmp_path):
    paths = [tmp_path / name for name in ("bytes", "rows", "cells", "unpacked")]
    with paths[0].open("wb") as file:
        file.truncate(2_000_000_000)
    paths[1].write_text("t,x\n" + "0,1\n" * 2_000_001)
    paths[2].write_text("t,x\n" + ("1," * 10_000 + "\n") * 1501)
    with (
        zipfile.ZipFile(paths[3], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(101):
            member.write(bytes(1_000_000))
    command = [sys.executable, "-c", UNDER_A_CAP, *paths]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    limits = [line.partition("the limit is ")[2].split(";")[0] for line in done.stdout.splitlines()]
    assert limits == [
        "100,000,000 bytes",
        "2,000,000 rows",
        "15,000,000 cells",
        "100,000,000 bytes once unpacked",
    ], done.stderr
