import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from sn_sparse._io.atomic import atomic_write, check_output, is_standard_output
from tests.io.support import run_python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses links, modes and pipes")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "model").write_bytes(b"old")
    return tmp_path / "model"


def write(path):
    check_output(path)
    with atomic_write(path) as stream:
        stream.write(b"new")


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError, ValueError])
@pytest.mark.parametrize("name", ["model", "fresh"])
def test_a_failure_changes_nothing(old, failure, name):
    with pytest.raises(failure), atomic_write(old.parent / name) as stream:
        stream.write(b"half")
        stream.flush()
        raise failure
    assert {path.name: path.read_bytes() for path in old.parent.iterdir()} == {"model": b"old"}


def test_a_write_that_the_system_cuts_short_changes_nothing(old):
    code = """if True:
        import resource, sys
        from sn_sparse._io.atomic import atomic_write
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        try:
            with atomic_write(sys.argv[1]) as stream:
                stream.write(bytes(200))
        except OSError as error:
            print(error.filename)"""
    assert run_python("-c", code, old).decode().strip() == str(old)
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"old"]


def test_links_are_followed_and_modes_kept(old):
    old.chmod(0o640)
    (link := old.parent / "link").symlink_to("model")
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_new_file_has_the_usual_mode_and_may_have_the_longest_name(old):
    write(new := old.parent / ("x" * 255))
    assert new.stat().st_mode == old.stat().st_mode


def test_a_pipe_is_written_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        write(pipe)
        assert received.result() == b"new"
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1"])
def test_standard_output_keeps_its_order_and_what_it_already_holds(name, old):
    code = """if True:
        import sys
        from sn_sparse._io.atomic import atomic_write
        print(1, end="")
        with atomic_write(sys.argv[1]) as stream:
            stream.write(b"2")
        print(3, end="")"""
    assert is_standard_output(name)
    assert run_python("-c", code, name) == b"123"
    with old.open("ab") as appended:
        run_python("-c", code, name, stdout=appended)
    assert old.read_bytes() == b"old123"


def test_an_input_is_refused_under_any_name(old):
    (old.parent / "soft").symlink_to(old)
    os.link(old, old.parent / "hard")
    for name in ("model", "./model", "soft", "hard"):
        with pytest.raises(ValueError, match="is the input"):
            check_output(f"{old.parent}/{name}", [old.parent / "missing", old])
    check_output(old.parent / "other", [old])
    check_output(os.devnull, [os.devnull])
    assert sorted(os.listdir(old.parent)) == ["hard", "model", "soft"]


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("missing/model", FileNotFoundError),
        ("model/model", NotADirectoryError),
        (".", IsADirectoryError),
        ("folder/", IsADirectoryError),
    ],
)
def test_unwritable_outputs_are_refused_by_their_own_name(old, name, error):
    path = f"{old.parent}/{name}"
    with pytest.raises(error) as caught:
        check_output(path)
    assert caught.value.filename == path


def test_a_read_only_file_is_not_replaced(old, monkeypatch):
    old.chmod(0o444)
    if os.geteuid() == 0:  # root may write to anything
        monkeypatch.setattr(os, "access", lambda path, _: os.stat(path).st_mode & stat.S_IWUSR)
    with pytest.raises(PermissionError):
        write(old)
    assert old.read_bytes() == b"old"
