"""File objects, held against real files."""

import contextlib
import csv
import gc
import io
import os
import random
import tarfile
import wave
import zipfile

import pytest

import vfs

LARGE = random.Random(0).randbytes(5 << 20)


def test_a_reader_streams_and_seeks(any_vault):
    with any_vault.open("/large", "wb") as file:
        for start in range(0, len(LARGE), 100_000):
            file.write(LARGE[start : start + 100_000])
        assert not any_vault.exists("/large")
    with any_vault.open("/large", "rb") as file:
        any_vault.write("/large", "replaced")
        assert isinstance(file, io.BufferedIOBase)
        assert file.read(3) == LARGE[:3]
        assert file.seek(-10, os.SEEK_END) == len(LARGE) - 10
        assert (file.read(), file.read()) == (LARGE[-10:], b"")
        file.seek(1)
        assert file.read() == LARGE[1:]
    assert any_vault.open("/large", "rb", version=1).read() == LARGE


@pytest.mark.parametrize("mode", ["wb", "ab", "r+b", "w+b", "a+b"])
@pytest.mark.parametrize("place", ["vault", "transaction"])
@pytest.mark.parametrize("seed", range(6))
def test_any_calls_give_what_a_real_file_gives(vault, tmp_path, mode, place, seed):
    rng = random.Random(seed)
    scale = rng.choice([100, 200_000, 1_500_000])
    start = LARGE[: rng.randrange(scale)]
    (tmp_path / "real").write_bytes(start)
    vault.write("/f", start)
    with (
        vault.transaction() if place == "transaction" else vault.on_branch("main") as editor,
        editor.open("/f", mode) as ours,
        open(tmp_path / "real", mode) as real,
    ):
        for _ in range(15):
            size, offset = rng.randrange(scale), rng.randrange(scale)
            calls = [("write", LARGE[offset : offset + size]), ("seek", size), ("tell",)]
            calls += [("read", size), ("truncate", size)] * ("+" in mode)
            name, *arguments = rng.choice(calls)
            assert getattr(ours, name)(*arguments) == getattr(real, name)(*arguments), name
            ours.flush()
            real.flush()
    assert vault.read("/f") == (tmp_path / "real").read_bytes()
    assert vault.stat("/f").version <= 2


def test_text_has_an_encoding_and_line_endings(vault):
    with vault.open("/t.csv", "w", encoding="utf-16", newline="", message="Table") as file:
        csv.writer(file).writerows([["é", "a\nb"], ["2", "3"]])
    assert vault.read("/t.csv") == 'é,"a\nb"\r\n2,3\r\n'.encode("utf-16")
    assert list(vault.open("/t.csv", encoding="utf-16")) == ['é,"a\n', 'b"\n', "2,3\n"]
    assert next(vault.log()).message == "Table"


def test_libraries_that_seek_can_use_them(vault):
    with vault.open("/a.zip", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("large", LARGE)
    with vault.open("/a.zip", "r+b") as file, zipfile.ZipFile(file, "a") as archive:
        archive.writestr("note.txt", "leeks")
    archive = zipfile.ZipFile(vault.open("/a.zip", "rb"))
    assert (archive.read("large"), archive.read("note.txt")) == (LARGE, b"leeks")

    with vault.open("/a.wav", "wb") as file, wave.open(file, "wb") as sound:
        sound.setparams((1, 1, 8000, 0, "NONE", ""))
        sound.writeframes(LARGE)
        sound.writeframes(LARGE)
    with wave.open(vault.open("/a.wav", "rb")) as sound:
        assert sound.getnframes() == 2 * len(LARGE)

    with vault.open("/a.tgz", "wb") as file, tarfile.open(fileobj=file, mode="w:gz") as tar:
        tar.addfile(tarfile.TarInfo("empty"))
    with tarfile.open(fileobj=vault.open("/a.tgz", "rb")) as tar:
        assert tar.getnames() == ["empty"]


@pytest.mark.parametrize("mode", ["w", "wb", "a", "r+", "w+b"])
def test_an_exception_leaves_the_file_as_it_was(vault, mode):
    seq = vault.write("/f", "old")
    with pytest.raises(ZeroDivisionError), vault.open("/f", mode) as file:  # noqa: PT012
        file.write(LARGE if "b" in mode else "new")
        raise ZeroDivisionError
    assert file.closed
    del file
    assert vault.seq == seq


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"mode": "w", "encoding": "no-such"}, LookupError),
        ({"mode": "w", "newline": "x"}, ValueError),
        ({"mode": "wb", "encoding": "utf-8"}, ValueError),
        ({"mode": "rw"}, ValueError),
        ({"mode": "ww"}, ValueError),
        ({"mode": "x"}, FileExistsError),
        ({"mode": "w", "version": 1}, PermissionError),
    ],
)
def test_a_refused_open_changes_nothing(vault, arguments, error):
    seq = vault.write("/f", "old")
    with pytest.raises(error):
        vault.open("/f", **arguments)
    gc.collect()
    assert vault.seq == seq


def test_a_lost_race_is_an_error_at_the_close(vault):
    vault.write("/old", "1")
    new, updated = vault.open("/new", "x"), vault.open("/old", "r+")
    updated.write("2")
    vault.write("/new", "first")
    vault.write("/old", "first")
    with pytest.raises(FileExistsError):
        new.close()
    with pytest.raises(vfs.VersionMismatchError):
        updated.close()
    assert vault.read("/new") == vault.read("/old") == b"first"


def test_a_file_that_is_never_closed_is_saved_whole_or_warned_of(vault):
    cycle = [vault.open("/f", "w")]
    cycle.append(cycle)
    cycle[0].write("all of it")
    del cycle
    gc.collect()
    assert vault.read("/f") == b"all of it"
    file = vault.open("/late", "w")
    vault.close()
    with pytest.warns(vfs.VaultWarning, match="/late was never closed"):
        del file


def test_a_source_that_fails_changes_nothing(vault):
    class Failing:
        parts = iter([LARGE, LARGE])

        def read(self, size):
            return next(self.parts, None) or 1 / 0

    with pytest.raises(ZeroDivisionError):
        vault.write("/f", Failing())
    assert not vault.exists("/f")


def test_a_close_after_an_exception_saves_and_says_so(vault):
    file = vault.open("/log", "w")
    try:
        file.write("so far")
        raise ZeroDivisionError
    except ZeroDivisionError:
        with pytest.warns(vfs.VaultWarning, match="may be incomplete") as warned:
            file.close()
        with contextlib.closing(vault.open("/report", "w")) as report:
            report.write("it failed")
    assert (len(warned), vault.read("/log"), vault.read("/report")) == (1, b"so far", b"it failed")
