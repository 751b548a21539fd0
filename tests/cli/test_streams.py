"""A command's files do not depend on anyone reading what it prints."""

import errno
import io
import os
import subprocess
import sys
import warnings

import pytest

import vivax_jax as vx
from vivax_jax.cli import demo, main, output


def run_in_two_stages(options):
    print("understood", flush=True)
    warnings.warn("doubtful", vx.ResultWarning, stacklevel=1)
    for name in ("first", "second"):
        print(f"{name} result")
        output.write(options, {name: lambda path: path.write_text("whole")})
    print("advice")


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.fixture
def vivax(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "run", run_in_two_stages)
    return lambda: main(["demo", "--out", str(tmp_path)])


def test_results_are_printed_once_their_files_are_there(vivax, tmp_path, monkeypatch):
    class Watching(io.StringIO):
        def write(self, text):
            seen.update(dict.fromkeys(text.splitlines(), len(list(tmp_path.iterdir()))))

    seen = {}
    monkeypatch.setattr(sys, "stdout", Watching())
    assert vivax() == 0
    files_by_line = [item for item in seen.items() if not item[0].startswith("Wrote")]
    assert files_by_line == [("understood", 0), ("first result", 1), ("second result", 2), ("advice", 2)]


@pytest.mark.parametrize(("stream", "status"), [(Failing(errno.EPIPE), 0), (Failing(errno.ENOSPC), 1), (None, 0)])
def test_no_file_is_lost_when_nothing_can_be_printed(vivax, tmp_path, monkeypatch, stream, status):
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert vivax() == status
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first": "whole", "second": "whole"}


def test_results_that_could_not_be_saved_are_still_printed(vivax, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(os, "fsync", Failing(errno.ENOSPC).write)
    assert vivax() == 1
    printed = capsys.readouterr()
    assert printed.out == "understood\nfirst result\n"
    assert f"{os.strerror(errno.ENOSPC)}: {str(tmp_path / 'first')!r}" in printed.err


def into_a_closed_pipe(*arguments):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [sys.executable, "-m", "vivax_jax", *arguments]
        return subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_a_real_command_ends_quietly_with_its_files_when_its_reader_has_left(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    done = into_a_closed_pipe("chloroquine", "--bites-per-year", "0.5", "--people", "100", "--out", str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    assert len(vx.load(tmp_path / "result.nc").summary()) > 1


def test_help_ends_quietly_when_its_reader_has_left(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    done = into_a_closed_pipe("--help")
    assert (done.returncode, done.stderr) == (0, "")
