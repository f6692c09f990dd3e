import pytest

from cosim.paths import for_shell


@pytest.mark.parametrize(
    ("platform", "path", "pasted"),
    [
        ("linux", "my runs/scenario.toml", "'my runs/scenario.toml'"),
        ("win32", r"runs\scenario.toml", "runs/scenario.toml"),
        ("win32", r"C:\R&D runs\scenario.toml", '"C:/R&D runs/scenario.toml"'),
    ],
)
def test_a_path_in_a_command_is_quoted_as_the_shell_needs(monkeypatch, platform, path, pasted):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", platform)
        assert for_shell(path) == pasted
