"""Replacing a file changes its content and nothing else about it."""

import os
import stat

import pytest

from rsvm_torch.support.files import atomic_write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def write(path):
    with atomic_write(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400], ids=oct)
def test_the_mode_is_kept_from_the_first_byte(tmp_path, mode):
    path = tmp_path / "model"
    path.touch()
    path.chmod(mode)
    os.utime(path, (0, 0))
    with atomic_write(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
        file.write(b"new")
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.stat().st_mtime > 0


def test_a_new_file_gets_the_usual_mode_under_any_name(tmp_path):
    usual, path = tmp_path / "usual", tmp_path / ("m" * 255)
    usual.touch()
    write(path)
    assert path.stat().st_mode == usual.stat().st_mode


def test_the_group_is_kept(tmp_path):
    path = tmp_path / "model"
    path.touch()
    others = set(os.getgroups() if os.geteuid() else [1]) - {path.stat().st_gid}
    if not others:
        pytest.skip("needs a second group")
    os.chown(path, -1, min(others))
    write(path)
    assert path.stat().st_gid == min(others)


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "model")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "model").read_bytes() == b"new"


def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(tmp_path / "pipe")
        assert reader.read() == b"new" and (tmp_path / "pipe").is_fifo()
