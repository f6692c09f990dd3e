"""Opening an FMU's zip archive with care, and unpacking it into the cache.

An unzipped FMU is packed on the fly, to get the same checks and its own place in the cache.
"""

import hashlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from cosim.errors import DfocError, InputError
from cosim.paths import cache_folder

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_MEMBERS = 100_000

_FOLDERS = ("binaries", "resources", "sources")


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open an FMU, refusing one that is damaged, too large or reaches outside its folder."""
    try:
        with _packed(path) as file, zipfile.ZipFile(file) as archive:
            _check_members(path, archive.infolist())
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"{path} is not an FMU, or is damaged ({error}); export or copy it again"
        ) from None


def member_parts(member: zipfile.ZipInfo) -> tuple[str, ...]:
    """Split a member's name at either kind of slash, since some Windows tools write both."""
    return PureWindowsPath(member.filename).parts


def file_hash(path: Path) -> str:
    """Return the SHA-256 of an FMU's file, or of what its folder holds."""
    with _packed(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def packed_bytes(path: Path) -> bytes:
    """Return the content of an FMU's file, or of the file that its folder would be."""
    with _packed(path) as file:
        return bytes(file.read())


def revision(path: Path) -> object:
    """Return something cheap that changes when an FMU does."""
    files = _files_in(path) if path.is_dir() else [path]
    return tuple((f, (s := f.stat()).st_mtime_ns, s.st_size, s.st_ino) for f in files)


def _files_in(folder: Path) -> list[Path]:
    """Return the files of an unzipped FMU that a run may need, and no results saved beside them."""
    if not (description := folder / "modelDescription.xml").is_file():
        raise InputError(f"{folder} cannot be an unzipped FMU: it has no modelDescription.xml")
    inside = (path for name in _FOLDERS for path in (folder / name).rglob("*"))
    return [description, *sorted(path for path in inside if path.is_file())]


@contextmanager
def _packed(path: Path) -> Iterator[Any]:
    """Open an FMU's file, or an archive of its folder that depends on the content alone."""
    if not path.is_dir():
        with path.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w") as archive:
            for source in _files_in(path):
                member = zipfile.ZipInfo(source.relative_to(path).as_posix())
                archive.writestr(member, source.read_bytes())
        file.seek(0)
        yield file


def unpack(path: Path, sha256: str) -> Path:
    """Return the folder in the cache that holds the FMU's files, writing any that it lacks.

    Each file is checked and replaced on its own, so processes that unpack at the same time
    need no lock, and an interrupted or damaged entry mends itself.
    """
    folder = cache_folder() / "unpacked" / sha256[:24]
    try:
        if file_hash(path) != sha256:
            raise InputError(f"{path} has changed since it was read; start the run again")
        with open_archive(path) as archive:
            for member in archive.infolist():
                target = folder.joinpath(*member_parts(member))
                if member.filename.endswith(("/", "\\")):
                    target.mkdir(parents=True, exist_ok=True)
                elif not _is_intact(target, member):
                    with archive.open(member) as content:
                        write_atomically(target, content)
    except OSError as error:
        raise DfocError(
            f"cannot unpack {path} into {folder}: {error}; "
            "free some space, or set DFOC_CACHE to a folder that can be written"
        ) from None
    return folder


def write_atomically(target: Path, content: IO[bytes]) -> None:
    """Write a file so that no other process ever sees a part of it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{os.urandom(6).hex()}.partial")
    try:
        with partial.open("wb") as file:
            shutil.copyfileobj(content, file)
        partial.chmod(0o755)  # some FMUs start a program from their resources
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _check_members(path: Path, members: list[zipfile.ZipInfo]) -> None:
    unpacked_bytes = sum(member.file_size for member in members)
    if unpacked_bytes > MAX_UNPACKED_BYTES or len(members) > MAX_MEMBERS:
        raise InputError(
            f"{path} unpacks to {unpacked_bytes / 2**20:,.0f} MiB in {len(members):,} files, and "
            f"the limit is {MAX_UNPACKED_BYTES / 2**20:,.0f} MiB in {MAX_MEMBERS:,}; "
            "export it with fewer resources"
        )
    for member in members:
        name = member.filename
        if name.startswith(("/", "\\")) or ":" in name or ".." in member_parts(member):
            raise InputError(f"{path} is refused: its member {name!r} lies outside its folder")
        if member.flag_bits & 1:
            raise InputError(f"{path} is protected by a password; export it without one")


def _is_intact(target: Path, member: zipfile.ZipInfo) -> bool:
    if not target.is_file() or target.stat().st_size != member.file_size:
        return False
    checksum = 0
    with target.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum == member.CRC
