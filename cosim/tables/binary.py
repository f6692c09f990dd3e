"""Tells binary formats by their first bytes, and brings in the libraries that read them."""

import contextlib
import importlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

from cosim.errors import InputError

MATLAB, TDMS, PARQUET, WORKBOOK = "MATLAB file", "TDMS file", "Parquet file", "Excel workbook"
_READ = {
    MATLAB: rb"MATLAB \d\.\d MAT-file|.{124}(\0[\1\2]IM|[\1\2]\0MI)"
    # Version 4 has no signature, but five small numbers and a name.
    rb"|([\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[\2-\x40])"
    rb"[A-Za-z]\w*\0",
    TDMS: rb"TDSm.\0",
    PARQUET: rb"PAR1[\0-\x1f]",
}
_EXPORT = "export the table as CSV"
_UNPACK = "unpack it first"
_SAVE = "save it as .xlsx or CSV"
_NO_TABLE = "name the file that holds the table"
_OTHERS = [
    (rb"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password", f"{_SAVE} with no password"),
    (rb"PK.*opendocument\.spreadsheet", "an OpenDocument spreadsheet", _SAVE),
    (rb"PK.*xl/workbook\.bin", "an .xlsb workbook", _SAVE),
    (rb"PK.*word/document\.xml", "a Word document", _EXPORT),
    (rb"PK.*modelDescription\.xml", "an FMU", _NO_TABLE),
    (rb"\x93NUMPY|PK.*\.npy", "a NumPy file", "load it, and pass a dictionary of its arrays"),
    (rb"TDSh", "the index of a TDMS file", "name the .tdms file beside it"),
    (rb"\x89HDF\r\n", "an HDF5 or NetCDF file", _EXPORT),
    (rb"CDF[\1\2\5]", "a NetCDF file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"(MDF {5}|UnFinMF )\d\.\d", "an ASAM MDF measurement file", _EXPORT),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", "save it as Parquet"),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"\x80[\2-\5]", "a Python pickle", "load it, and pass its DataFrame"),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"\x89PNG", "a PNG image", _NO_TABLE),
    (rb"\xff\xd8\xff", "a JPEG image", _NO_TABLE),
    (rb"GIF8[79]a", "a GIF image", _NO_TABLE),
    (rb"RIFF.{4}WAVE", "a WAV recording", _EXPORT),
    (rb"\x7fELF|MZ\x90\0", "a program", _NO_TABLE),
]
_ZIP = b"PK\3\4"


def binary_kind(source: str, data: bytes) -> str | None:
    """Return the kind of a binary file that can be read, or None for text. Refuse any other."""
    ends = data[:4096] + data[-65536:]  # a zip archive lists its members last
    for kind, signature in _READ.items():
        if re.match(signature, data[:200], re.DOTALL):
            return kind
    for signature, name, remedy in _OTHERS:
        applies = data.startswith(_ZIP) or not signature.startswith(b"PK")
        if applies and re.match(signature, ends, re.DOTALL):
            raise InputError(f"{source} is {name}, which dfoc does not read; {remedy}")
    if data.startswith(_ZIP):
        if b"xl/" in ends or b"[Content_Types]" in ends or b"docProps/" in ends:
            return WORKBOOK
        raise InputError(f"{source} is a zip archive, which dfoc does not read; {_UNPACK}")
    return None


def library(source: str, module: str, extra: str, what: str) -> Any:
    """Import a library that an extra of dfoc installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source}: reading {what} needs {module.partition('.')[0]}; "
            f'run pip install "dfoc[{extra}]"'
        ) from None


@contextlib.contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message, and keep it quiet."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # each passes on what its own helpers raise
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(
            f"{source} is not a readable {kind} ({cause:.120}); save it again, or as CSV"
        ) from None
