"""The fsspec file system: fsspec's own suite, and what is particular to a vault."""

import functools
import gzip
import multiprocessing
import pickle

import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from conftest import make_tree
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


def test_a_write_that_fails_half_way_keeps_the_good_file(fs):
    class Unprintable:
        def __str__(self):
            raise ZeroDivisionError

    fs.pipe("/keep", b"good")
    opened = fsspec.open("vfs://keep", "wt", compression="gzip", vault="test.vfs")
    not_saved = functools.partial(pytest.warns, vfs.VaultWarning, match="/keep is not saved")
    with not_saved(), pytest.raises(ZeroDivisionError), opened as file:  # noqa: PT012
        file.write("half")
        raise ZeroDivisionError
    table = pd.DataFrame({"a": [1, Unprintable()]})
    with not_saved(), pytest.raises(ZeroDivisionError):
        table.to_csv("vfs://keep", storage_options={"vault": "test.vfs"})
    assert fs.cat("/keep") == b"good"


def test_each_change_in_a_transaction_follows_those_before_it(fs):
    table = pa.Table.from_pandas(TABLE)
    for behaviour in ["overwrite_or_ignore", "overwrite_or_ignore", "delete_matching"]:
        with fs.transaction:
            options = {"partition_cols": ["year"], "existing_data_behavior": behaviour}
            pq.write_to_dataset(table, "/set", filesystem=fs, **options)
    assert pq.read_table("/set", filesystem=fs).num_rows == 2
    with fs.transaction:
        fs.rm("/set", recursive=True)
        fs.pipe({"/d/a": b"data", "/d/b.csv": b""})
        fs.touch("/d/a", truncate=False)
        fs.rm("/d/*.csv")
        fs.cp("/d", "/e", recursive=True)
        fs.mkdir("/f")
        fs.cp("/d/a", "/f")
    assert fs.cat(fs.find("/")) == {"/d/a": b"data", "/e/a": b"data", "/f/a": b"data"}


def test_names_that_differ_only_in_unicode_form_are_not_copied_over_each_other(fs, tmp_path):
    source = make_tree(tmp_path / "source", {"cafe\u0301": "1", "caf\xe9": "2"})
    with pytest.raises(FileExistsError, match="Unicode"):
        fs.put(str(source), "/put", recursive=True)
    fs.vault.import_(source)
    with pytest.raises(FileExistsError, match="Unicode"):
        fs.cp("/source", "/copy", recursive=True)


def test_symlinks_are_followed_inside_the_vault_and_copied_as_they_are(fs, vault, tmp_path):
    fs.pipe("/d/file", b"1")
    for name, target in {"link": "../d/file", "out": "../../d/file", "loop": "loop"}.items():
        vault.symlink(f"/d/{name}", target=target)
    assert fs.cat("/d/link") == b"1"
    for name in ("out", "loop"):
        with pytest.raises(vfs.WrongKindError):
            fs.cat(f"/d/{name}")
    fs.get("/d", "got", recursive=True)
    assert str((tmp_path / "got/link").readlink()) == "../d/file"


def test_a_forked_pool_gives_its_caller_the_error(vault, program):
    assert "forked" in program("""
        import fsspec, multiprocessing, vfs
        fs = fsspec.filesystem("vfs", vault="test.vfs")
        fs.vault.close()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                pool.apply(fs.ls, ["/"])
            except vfs.MisuseError as error:
                print(error, fs.ls("/"))
    """)
