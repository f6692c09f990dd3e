"""Results replace earlier ones all together, or not at all."""

import errno
from pathlib import Path

import pytest

import cosim
from cosim.files import staged

EARLIER = {"a.csv": "old", "naive.csv": "old", "z.html": "old"}


def write(folder, files):
    with staged(folder) as stage:
        for name, text in files.items():
            (stage / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        (PermissionError(errno.EACCES, "denied"), cosim.InputError, r"naive\.csv is open in"),
        (OSError(errno.ENOSPC, "No space left"), cosim.InputError, "No space left"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_failure_halfway_leaves_the_earlier_files(
    tmp_path, monkeypatch, fault, raised, message, links
):
    write(tmp_path, EARLIER)
    replace = Path.replace

    def fail_at_naive(source, target):
        if source != target == tmp_path / "naive.csv":
            raise fault
        return replace(source, target)

    def refuse_links(*_):
        raise OSError(errno.EPERM, "not supported")

    monkeypatch.setattr(Path, "replace", fail_at_naive)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", refuse_links)
    with pytest.raises(raised, match=message):
        write(tmp_path, dict.fromkeys([*EARLIER, "b.csv"], "new"))
    assert contents(tmp_path) == EARLIER


def test_a_folder_in_a_files_place_is_kept_and_so_is_the_rest(tmp_path):
    write(tmp_path, {"a.csv": "old"})
    (tmp_path / "z.html" / "mine").mkdir(parents=True)
    with pytest.raises(cosim.InputError, match="cannot write there"):
        write(tmp_path, dict.fromkeys(EARLIER, "new"))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.csv", "mine", "z.html"]
    assert (tmp_path / "a.csv").read_text() == "old"
