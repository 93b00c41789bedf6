"""The fsspec file system: fsspec's own suite, and what is particular to a vault."""

import gzip
import multiprocessing
import pickle

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from fsspec.tests import abstract

import vfs


class Fixtures(abstract.AbstractFixtures):
    @pytest.fixture
    def fs(self):
        return fsspec.filesystem("vfs", vault="test.vfs", create=True)

    @pytest.fixture
    def fs_path(self):
        return "/tests"


class TestCopy(abstract.AbstractCopyTests, Fixtures): ...


class TestGet(abstract.AbstractGetTests, Fixtures): ...


class TestPut(abstract.AbstractPutTests, Fixtures): ...


class TestPipe(abstract.AbstractPipeTests, Fixtures): ...


class TestOpen(abstract.AbstractOpenTests, Fixtures): ...


@pytest.fixture
def fs(vault):
    return fsspec.filesystem("vfs", vault="test.vfs")


TABLE = pd.DataFrame({"city": ["Zürich", "Oslo"], "year": [2025, 2026]})


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_pandas_reads_a_table_as_it_is_and_as_it_was(any_vault, name):
    is_csv = "csv" in name
    url, options = f"vfs://data/{name}", {"vault": "test.vfs"}
    seqs = []
    for table in (TABLE, TABLE.head(1)):
        write = table.to_csv if is_csv else table.to_parquet
        write(url, index=False, storage_options=options)
        seqs.append(any_vault.seq)
    read = pd.read_csv if is_csv else pd.read_parquet
    assert read(url, storage_options=options).equals(TABLE.head(1))
    assert read(url, storage_options={**options, "at": seqs[0]}).equals(TABLE)
    assert [version.commit.seq for version in any_vault.versions(f"/data/{name}")] == seqs[::-1]


def test_pyarrow_writes_a_dataset_in_one_commit(fs, vault):
    table, before = pa.Table.from_pandas(TABLE), vault.seq
    with fs.transaction:
        pq.write_to_dataset(table, "/set", partition_cols=["year"], filesystem=fs)
        ds.write_dataset(table, "/csv", format="csv", filesystem=fs)
    assert vault.seq == before + 1
    found = pq.read_table("/set", filesystem=fs, filters=[("year", "=", 2026)])
    assert found["city"].to_pylist() == ["Oslo"]
    assert ds.dataset("/csv", format="csv", filesystem=fs).count_rows() == 2


def test_a_transaction_is_one_commit(vault):
    fs = fsspec.filesystem("vfs", vault="test.vfs", message="Nightly")
    fs.pipe({"/old": b"old", "/gone": b""})
    before = vault.seq
    with fs.transaction:
        fs.pipe_file("/part", bytes(3 << 20))
        fs.mv("/part", "/done/large")
        fs.cp_file("/old", "/copy")
        fs.rm("/gone")
        with fs.open("/text.gz", "wt", compression="infer") as file:
            file.write("zipped")
        TABLE.to_csv("vfs://t.csv", storage_options={"vault": "test.vfs", "message": "Nightly"})
        assert vault.seq == before
    assert (vault.seq, next(vault.log()).message) == (before + 1, "Nightly")
    assert fs.find("/") == ["/copy", "/done/large", "/old", "/t.csv", "/text.gz"]
    assert gzip.decompress(fs.cat("/text.gz")) == b"zipped"


@pytest.mark.parametrize(
    ("last", "error"),
    [
        (lambda fs: 1 / 0, ZeroDivisionError),
        (lambda fs: fs.rm("/absent"), FileNotFoundError),
        (lambda fs: fs.open("/left-open", "wb"), vfs.MisuseError),
        (lambda fs: fs.transaction.start(), vfs.MisuseError),
    ],
)
def test_a_transaction_that_fails_changes_nothing(fs, vault, last, error):
    before = vault.write("/a", "old")
    with pytest.raises(error), fs.transaction:  # noqa: PT012
        fs.pipe("/a", b"new")
        _kept = last(fs)
    assert vault.seq == before
    fs.pipe("/a", b"later")
    assert vault.read("/a") == b"later"


def test_a_move_keeps_history_and_tags(fs, vault):
    fs.pipe({"/d/a": b"1", "/d/b": b"2", "/e/a": b"3"})
    vault.tag("/d/a", "kept")
    fs.mv("/d", "/moved", recursive=True)
    with pytest.raises(FileExistsError):
        fs.mv("/*/a", "/all")
    fs.mv("/moved/*", "/all")
    fs.mv("/all/a", "/e/new/")
    assert (fs.find("/"), vault.tags("/e/new/a")) == (["/all/b", "/e/a", "/e/new/a"], ["kept"])


def test_directories_and_details(fs, vault):
    fs.mkdir("/a/b")
    fs.touch("vfs://a/b/[x]")
    fs.touch("/a/b/x")
    with pytest.raises(FileExistsError):
        fs.mkdir("/a")
    with pytest.raises(FileNotFoundError):
        fs.mkdir("/c/d", create_parents=False)
    with pytest.raises(NotADirectoryError):
        fs.rmdir("/a/b/x")
    with pytest.raises(OSError, match="not empty"):
        fs.rm("/a")
    fs.rm("/a/b/[x]")
    assert fs.ls("a/b", detail=False) == ["/a/b/x"]
    assert fs.modified("/a/b/x") == vault.stat("/a/b/x").modified
    fs.pipe("/a/b/x", b"0123456789")
    assert fs.cat_file("/a/b/x", 2, -3) == b"23456"
    assert (fs.du("/"), fs.exists("/a/b/x/y"), fs.find("/absent")) == (10, False, [])
    fs.rm("/", recursive=True)
    assert fs.ls("/") == []


def test_a_branch_and_the_past(vault):
    seq = vault.write("/a", "main's")
    vault.create_branch("agent")
    fsspec.filesystem("vfs", vault="test.vfs", branch="agent").pipe("/a", b"agent's")
    assert (vault.read("/a"), vault.on_branch("agent").read("/a")) == (b"main's", b"agent's")
    past = fsspec.filesystem("vfs", vault="test.vfs", branch="agent", at=seq)
    assert past.cat("/a") == b"main's"
    for write in [lambda: past.open("/a", "wb"), lambda: past.rm("/a"), lambda: past.mkdir("/d")]:
        with pytest.raises(PermissionError):
            write()
    with pytest.raises(FileNotFoundError, match="agnet"):
        fsspec.filesystem("vfs", vault="test.vfs", branch="agnet")


def test_a_failure_is_not_taken_for_an_empty_directory(vault):
    fs = fsspec.filesystem("vfs", vault=vault)
    vault.close()
    for look in (fs.exists, fs.isdir, fs.find, fs.glob):
        with pytest.raises(vfs.MisuseError):
            look("/a*")


def test_it_is_pickled_for_another_process(vault, monkeypatch):
    vault.create_branch("agent")
    seq = vault.on_branch("agent").write("/a", "1")
    systems = [
        fsspec.filesystem("vfs", vault="test.vfs", branch="agent"),
        fsspec.filesystem("vfs", vault=vault.on_branch("agent")),
        fsspec.filesystem("vfs", vault=vault, at=seq),
    ]
    monkeypatch.chdir("home")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert [pool.apply(fs.cat, ["/a"]) for fs in systems] == [b"1"] * 3
    with pickle.loads(pickle.dumps(fsspec.open("vfs://a", vault=vault.dir, at=seq))) as file:
        assert file.read() == b"1"


def test_an_unused_file_system_lets_go_of_its_vault(any_vault, command):
    any_vault.close()
    TABLE.to_csv("vfs://t.csv", storage_options={"vault": "test.vfs"})
    assert command("stat", "/t.csv")[0]["size"] > 0
