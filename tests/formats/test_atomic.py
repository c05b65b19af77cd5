import errno
import os
import stat
import subprocess
import sys

import pytest

from dpmodel.formats.atomic import check_writable, write_bytes, write_text, write_together


def test_the_old_file_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with write_text(path) as stream:
        stream.write("né\r\n")
        stream.flush()
        assert path.read_text() == "old"
    assert path.read_bytes() == "né\r\n".encode()
    assert os.listdir(tmp_path) == ["out.csv"]


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "out.npz"
    path.write_text("old")
    with pytest.raises(failure), write_bytes(path) as stream:
        stream.write(b"half")
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.npz"]


def test_a_full_disk_names_the_users_file(tmp_path):
    with pytest.raises(OSError, match=r"cannot write \S+out: No space"):  # noqa: SIM117
        with write_text(tmp_path / "out"):
            raise OSError(errno.ENOSPC, "No space left on device")
    assert os.listdir(tmp_path) == []


def test_permissions_are_kept_and_links_followed(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to("real")
    with write_text(link) as stream:
        stream.write("new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_permissions_and_may_have_a_long_name(tmp_path):
    (tmp_path / "plain").write_text("")
    with write_text(tmp_path / ("n" * 255)):
        pass
    assert (tmp_path / ("n" * 255)).stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("name", "reason"), [("missing/out", "its folder does not exist"), (".", "it is a folder")]
)
def test_a_bad_path_is_explained(tmp_path, name, reason):
    with pytest.raises(OSError, match=f"cannot write .*: {reason}"), write_text(tmp_path / name):
        pass


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"), write_text(path):
        pass
    assert path.read_text() == "old"


def test_a_check_beforehand_changes_nothing(tmp_path):
    (tmp_path / "old").write_text("old")
    os.mkfifo(tmp_path / "pipe")
    for name in ("old", "new", "pipe"):
        check_writable(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["old", "pipe"]
    assert (tmp_path / "old").read_text() == "old"
    with pytest.raises(FileNotFoundError, match="its folder does not exist"):
        check_writable(tmp_path / "missing" / "out")


def test_a_pipe_is_written_in_place(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with write_text(pipe) as stream:
        stream.write("through")
    assert os.read(reader, 100) == b"through"
    assert pipe.is_fifo()
    os.close(reader)


def test_standard_output_keeps_its_redirection(tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    code = (
        "from dpmodel.formats.atomic import write_text\n"
        "with write_text('/dev/stdout') as stream: stream.write('during\\n')\n"
        "print('after')"
    )
    with log.open("a") as output:
        subprocess.run([sys.executable, "-c", code], stdout=output, cwd=tmp_path, check=True)
    assert log.read_text() == "before\nduring\nafter\n"


def test_files_that_belong_together_fail_together(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text("old")
    with pytest.raises(IsADirectoryError), write_together() as files:
        files.remove([tmp_path / "b"])
        with files.text(tmp_path / "a") as stream:
            stream.write("new")
        with files.text(tmp_path):
            pass
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}
