"""Arrays in memory and in binary files, each written by the library that its users have."""

import gzip
import io
import sqlite3
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

from cosim.errors import DfocWarning, InputError
from cosim.tables import TableFormat, read_table

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")

T = np.arange(5) * 0.5
U = np.array([1.0, 2, 4, 8, 16])
STAMPS = pd.date_range("2025-03-30 00:59:59", periods=5, freq="500ms", tz="UTC")
LOCAL = STAMPS.tz_convert("Europe/Oslo")  # across the change to summer time


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def assert_reads(data, name="u", unit=None, **options):
    table = read_table(data, TableFormat(**options))
    np.testing.assert_array_equal([table.timeline(name).time, table.column(name)], [T, U])
    assert table.unit(name) == unit


FRAMES = {
    "numbers": pd.DataFrame({"id": range(5), "time [ms]": 1000 * T, "u": U}),
    "zoned index": pd.DataFrame({"u": U}, index=LOCAL),
    "zoned column": pd.DataFrame({"u": pd.array(U, "Int64"), "logged": LOCAL}),
    "durations": pd.DataFrame({"u": U}, index=pd.to_timedelta(T, "s").rename("elapsed")),
    "named index": pd.DataFrame({"u": U}, index=pd.Index(T, name="t")),
    "long": pd.DataFrame(
        {"tag": pd.Categorical(["u", "y"] * 5), "time": STAMPS.repeat(2), "value": U.repeat(2)}
    ),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_frame_and_its_parquet_file(frame, path):
    assert_reads(frame)
    pytest.importorskip("pyarrow")
    frame.to_parquet(path)
    assert_reads(path)


def test_a_dictionary():
    assert_reads({"u [bar]": list(U), "time": T}, unit="bar")
    assert_reads({"when": list(LOCAL.to_pydatetime()), "u": list(map(str, U))})
    gappy = read_table({"t": [0, 1, 2], "a": [1, None, 3], "b": ["Bad", 2.5, pd.NA]})
    np.testing.assert_array_equal(
        [gappy.column("a"), gappy.column("b")], [[1, np.nan, 3], [np.nan, 2.5, np.nan]]
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"u": U, "y": U}), "no column is clearly the time"),
        ({"time": T, "u": U[1:]}, "'u' has 4 values, but 'time' has 5"),
        ({"time": T, "u": np.ones((5, 2))}, "'u' is no flat array"),
        ({"time": [0, 2, 1], "u": [0, 0, 0]}, "row 3, column 'time'.*backwards"),
        ({}, "is empty"),
        (U, "is a ndarray"),
    ],
    ids=range(6),
)
def test_arrays_that_make_no_table(data, message):
    with pytest.raises(InputError, match=f"^table.*{message}"):
        read_table(data)


def cell(*items):
    cells = np.empty(len(items), object)
    cells[:] = items
    return cells


SIMULINK = {"time": T, "signals": {"values": U, "label": "u", "unit": "bar", "dimensions": 1}}
RECORDS = np.array(list(zip(T, U, strict=True)), [("t", object), ("u", object)])


@pytest.mark.parametrize(
    ("content", "name", "options"),
    [
        ({"time": T, "u": U, "gain": 3, "note": "trial 4", "poles": [1, 2]}, "u", {}),
        ({"a": {"t": 2 * T, "u": -U}, "b": {"t": T, "in": {"u": U}}}, "b.in.u", {}),
        ({"t_y": T + 1, "y": -U, "t_u": T, "u": U}, "u", {}),
        ({"t": T, "x": np.array([-U, U])}, "x(2,:)", {}),
        ({"t": T, "x": np.array([U] * 7).T}, "x(:, 7)", {}),
        ({"x": np.array([U, T]).T}, 1, {"time_column": 2}),
        ({"x": np.array([T, U]), "z": np.eye(3)}, 2, {"time_column": 1, "sheet": "x"}),
        ({"x": np.array([T] * 6 + [U]).T}, "x(:,7)", {"time_column": "x(:,1)"}),
        (
            {"D": cell({"B": [T, U], "time": T / 60}, {"B": np.eye(2)})},
            "D{1}.B(2,:)",
            {"time_column": "D{1}.B(1,:)"},
        ),
        ({"at": cell(*map(str, STAMPS)), "u": U}, "u", {}),
        ({"log": RECORDS}, "log.u", {}),
        ({"out": SIMULINK}, "u", {"unit": "bar"}),
    ],
    ids=range(12),
)
def test_matlab(path, content, name, options):
    scipy.io.savemat(path, content, appendmat=False, do_compression=True)
    assert_reads(path, name, **options)


def test_matlab_version_4(path):
    scipy.io.savemat(path, {"time": T, "u": U}, appendmat=False, format="4")
    assert_reads(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"k": np.arange(5), "u": U}, "no column is clearly the time"),
        ({"t": T[1:], "y": T[1:], "u": U}, "no column is clearly the time"),
        ({"a": {"t": T, "u": U}, "b": {"t": T, "u": U}}, "could mean the columns 'a.u' and 'b.u'"),
        ({"gain": 3}, "holds no arrays"),
    ],
    ids=range(4),
)
def test_matlab_refusals(path, content, message):
    scipy.io.savemat(path, content, appendmat=False)
    with pytest.raises(InputError, match=message):
        read_table(path).column("u")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_table(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_tables_and_version_7_3(tmp_path, version, monkeypatch):
    matio = pytest.importorskip("matio")
    path = tmp_path / "log.mat"
    frame = pd.DataFrame({"u": U}, index=STAMPS.tz_localize(None).rename("Time"))
    matio.save_to_mat(path, {"log": frame, "run": {"t": T, "x": U}}, version=version)
    assert_reads(path, "log.u")
    assert_reads(path, "run.x")
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=r'pip install "dfoc\[matlab\]"'):
        read_table(path)


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_simulations_result_file(path, layout):
    """As Dymola's manual lays it out: a name points to a matrix, and to a column with a sign."""

    def characters(*texts):
        return np.array([list(text.ljust(30)) for text in texts])

    time = np.float32([0, 0.1, 0.1, 0.1, 0.2])
    parts = {
        "name": characters("time", "pipe.q[1]", "back", "k"),
        "description": characters("Time [s]", "Flow [m3/s|L/min]", "", "Gain [1:#(fixed=true)]"),
        "dataInfo": np.int32([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]]),
        "data_1": np.float32([[0, 7], [0.2, 7]]),
        "data_2": np.array([time, np.float32(U)]).T,
    }
    parts = {key: value.T if layout == "binTrans" else value for key, value in parts.items()}
    parts = {"Aclass": characters("Atrajectory", "1.1", "", layout), **parts}
    parts = {
        key: np.array(["".join(row) for row in value]) if value.dtype.kind == "U" else value
        for key, value in parts.items()
    }
    scipy.io.savemat(path, parts, appendmat=False, format="4")
    table = read_table(path)
    assert table.time.tolist() == [0, 0.1, 0.1, 0.1, 0.2]
    np.testing.assert_array_equal([table.column(n) for n in table.names], [U, -U, [7] * 5])
    assert list(map(table.unit, table.names)) == ["m3/s", None, "1"]


def test_modelicas_text_tables(path):
    text = (
        "#1\ndouble tab(5,3) # t, y, u\n0, 0, 1; 0.5 0 2\n# more\n1 0\n4 # split\n1.5 0 8\n2 0 16\n"
    )
    path.write_text(text)
    assert_reads(path, 3)
    assert_reads(path, columns={"u": 3})
    path.write_text(text + "float other(1,2)\n0 1 2\n")
    assert_reads(path, "3", sheet="tab")
    with pytest.raises(InputError, match="set sheet to one of tab, other"):
        read_table(path)
    with pytest.raises(InputError, match="3 numbers, but is declared as 1 rows of 2"):
        read_table(path, TableFormat(sheet="other"))


def test_tdms(path):
    nptdms = pytest.importorskip("nptdms")
    channel, start = nptdms.ChannelObject, np.datetime64("2025-03-14T08:00:00")
    wave = {"wf_increment": 0.5, "wf_start_offset": 0.0, "wf_start_time": start}
    later = wave | {"wf_increment": 2.0, "wf_start_time": start + 3}
    with nptdms.TdmsWriter(str(path)) as file:
        file.write_segment(
            [
                channel("Fast", "u", U, wave | {"unit_string": "bar"}),
                channel("Slow", "y", U[:3], later),
                # LabVIEW gives an increment of 1 also to what has a time of its own.
                channel("Timed", "Time", T, {"wf_increment": 1.0}),
                channel("Timed", "x", U, {"wf_increment": 1.0}),
                channel("Bare", "z", U[:4]),
            ]
        )
    assert_reads(path, unit="bar")
    assert_reads(path, "Timed/x")
    assert read_table(path).timeline("Slow.y").time.tolist() == [3, 5, 7]
    with pytest.raises(InputError, match="no column is clearly the time"):
        read_table(path).column("z")
    with nptdms.TdmsWriter(str(path)) as file:
        file.write_segment([channel("Loop", "u", U, wave | {"wf_samples": 1})])
    with pytest.warns(DfocWarning, match="real period"):
        read_table(path)


def zipped(name):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, "time,x\n0,1\n")
    return buffer.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table log (time, x)")
    data = connection.serialize()
    connection.close()
    return data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"time,x\n0,1\n"), "a gzip archive.*unpack"),
        (zipped("log.csv"), "a zip archive"),
        (zipped("time.npy"), "a NumPy file"),
        (database(), "an SQLite database"),
        (b"\x89HDF\r\n\x1a\n" + bytes(500), "an HDF5 or NetCDF file"),
        (b"\xd0\xcf\x11\xe0" + bytes(500), r"an \.xls workbook"),
        (np.random.default_rng(0).bytes(500), "a binary file of an unknown kind"),
        (np.arange(99.0).tobytes(), "a binary file of an unknown kind"),
    ],
    ids=range(8),
)
def test_other_formats_are_named(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"data is {message}"):
        read_table(path)
