"""Reads and changes, and the Python values that they take and give."""

import array
import errno
import io
import os
import pickle
from datetime import datetime, timedelta, timezone
from hashlib import sha256
from pathlib import Path, PurePosixPath

import pytest
from conftest import make_tree, paths

import vfs


def test_a_path_is_text_bytes_or_path_like(vault):
    vault.write("notes/a.md", "one")
    for path in [
        "/notes/a.md",
        b"/notes/a.md",
        PurePosixPath("notes", "a.md"),
        Path("/notes/a.md"),
    ]:
        assert vault.read(path) == b"one"
    with pytest.raises(TypeError):
        vault.read(7)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("crème\r\n", "crème\r\n".encode()),
        (bytearray(b"ab"), b"ab"),
        (memoryview(b"abcd")[::2], b"ac"),
        (array.array("B", [1, 2]), b"\1\2"),
        (io.BytesIO(b"stream"), b"stream"),
        (io.StringIO("é"), b"\xc3\xa9"),
    ],
)
def test_content_is_stored_byte_for_byte(vault, data, expected):
    vault.write("/f", data)
    assert vault.read("/f") == expected
    assert vault.stat("/f").hash == sha256(expected).hexdigest()


@pytest.mark.parametrize("data", [5, None, [1, 2], Path("a")])
def test_other_values_are_not_content(vault, data):
    with pytest.raises(TypeError):
        vault.write("/f", data)
    assert not vault.exists("/f")


def test_a_name_that_is_not_utf8_survives(vault, tmp_path):
    name = os.fsdecode(b"caf\xe9")
    vault.import_(make_tree(tmp_path / name, {name: "latin"}), "/in")
    [entry] = vault.list("/in")
    assert entry.name == name
    assert vault.read(entry.path) == vault.read(b"/in/caf\xe9") == b"latin"
    assert paths(vault.search("latin")) == [entry.path]
    vault.symlink("/in/link", target=name)
    assert vault.read_link("/in/link") == name
    vault.export("/in", "out")
    assert sorted(os.listdir(b"out")) == [b"caf\xe9", b"link"]
    with pytest.raises(FileNotFoundError) as caught:
        vault.read(name)
    assert caught.value.path == "/" + name


def test_a_write_returns_its_commit_or_none(vault):
    seq = vault.write("/a", "1", message="First")
    assert (seq, vault.write("/a", "1")) == (vault.seq, None)
    assert next(vault.log()).message == "First"


def test_times_are_aware_datetimes(vault):
    moment = datetime(1969, 7, 20, 22, 17, 40, 123456, timezone(timedelta(hours=2)))
    vault.write("/a", "", modified=moment)
    entry = vault.stat("/a")
    assert (entry.modified, entry.modified.tzinfo) == (moment, timezone.utc)
    assert entry.modified_ns == -14_182_939_876_544_000
    naive = datetime(2020, 6, 1, 12)
    vault.set_modified("/a", naive)
    assert vault.stat("/a").modified == naive.astimezone()


def test_the_past_is_named_by_seq_time_snapshot_or_branch(vault):
    first = vault.write("/plan", "A")
    then = next(vault.log()).time + timedelta(microseconds=1)
    vault.create_snapshot("early")
    vault.create_branch("side")
    vault.write("/plan", "B")
    for when in [first, str(first), then, "early", "side"]:
        assert vault.at(when).read("/plan") == b"A"
    assert vault.read("/plan", version=1) == b"A"
    assert [version.version for version in vault.versions("/plan")] == [2, 1]
    vault.restore("/plan", at="early")
    assert vault.read("/plan") == b"A"
    vault.restore("/plan", version=2)
    assert vault.read_text("/plan") == "B"


def test_a_seq_is_its_own_commit_unless_a_branch_was_chosen(vault):
    vault.write("/plan", "main's")
    vault.create_branch("agent")
    seq = vault.on_branch("agent").write("/plan", "agent's")
    assert vault.at(seq).read("/plan") == b"agent's"
    assert vault.on_branch("main").at(seq).read("/plan") == b"main's"


def test_a_view_stands_still(vault):
    vault.write("/a", "1")
    view = vault.view()
    vault.write("/a", "2")
    assert (view.read("/a"), vault.read("/a")) == (b"1", b"2")
    assert not hasattr(view, "write")


def test_compare_and_swap(vault):
    vault.write("/a", "1", if_version=0)
    entry = vault.stat("/a")
    vault.write("/a", "2", if_hash=entry.hash)
    for attempt in [
        lambda: vault.write("/a", "x", if_version=0),
        lambda: vault.write("/a", "x", if_version=entry.version),
        lambda: vault.truncate("/a", 0, if_hash=entry.hash),
        lambda: vault.rename("/a", "/b", if_hash=entry.hash),
        lambda: vault.remove("/a", if_hash=entry.hash),
    ]:
        with pytest.raises(vfs.VersionMismatchError):
            attempt()
    assert vault.read("/a") == b"2"


def test_a_request_is_made_once(vault):
    seqs = {vault.with_request("cron", 1).write("/log", "x", append=True) for _ in range(2)}
    assert (seqs, vault.read("/log")) == ({vault.seq}, b"x")


def test_tags_metadata_and_documents(vault):
    vault.set_doc("/c.json", {"theme": "dünkel", "sizes": [1]})
    vault.patch_doc("/c.json", [{"op": "add", "path": "/sizes/-", "value": 2}])
    assert vault.doc("/c.json") == {"theme": "dünkel", "sizes": [1, 2]}
    assert vault.doc("/c.json", "/sizes/1") == 2
    vault.tag("/c.json", ["b", "a"], "gone")
    vault.untag("/c.json", "gone")
    vault.rename_tag("b", "c")
    vault.set_tag_color("a", "#cc3333")
    vault.set_meta("/c.json", "year", "2026")
    assert (vault.tags("/c.json"), vault.meta("/c.json")) == (["a", "c"], {"year": "2026"})
    assert vault.all_tags()[0].color == "#cc3333"
    assert paths(vault.find("tag:c meta.year>2025")) == ["/c.json"]
    vault.delete_tag("a")
    vault.remove_meta("/c.json", "year")
    assert (vault.tags("/c.json"), vault.meta("/c.json")) == (["c"], {})


def test_moves_copies_and_the_trash(vault):
    vault.write("/d/a", "1", mode=0o600)
    vault.tag("/d/a", "kept")
    vault.copy("/d", "/e", recursive=True)
    vault.rename("/d/a", "/d/b")
    vault.remove("/d", recursive=True)
    assert paths(vault.trash()) == ["/d", "/d/b"]
    vault.restore_from_trash("/d")
    assert paths(vault.walk()) == ["/", "/d", "/d/b", "/e", "/e/a"]
    assert (vault.tags("/d/b"), vault.stat("/e/a").mode) == (["kept"], 0o600)
    assert vault.duplicates()[0].paths == ["/d/b", "/e/a"]


def test_highlights_slice_the_text(vault):
    vault.write("/menu", "Früh 😀 crème et crème\n")
    [hit], [line] = vault.search("creme"), vault.grep("cr.me")
    for found in (hit.snippets[0], line):
        assert [found.text[start:end] for start, end in found.highlights] == ["crème"] * 2


def test_iterators_are_lazy_and_read_one_state(vault):
    with vault.transaction() as tx:
        for number in range(700):
            tx.write(f"/{number:03}", "")
    entries = vault.list()
    assert iter(entries) is entries
    assert next(entries).path == "/000"
    vault.remove("/699")
    assert len(list(entries)) == 699
    assert list(entries) == []


@pytest.mark.parametrize(
    ("call", "builtin", "code"),
    [
        (lambda v: v.read("/absent"), FileNotFoundError, "not_found"),
        (lambda v: v.on_branch("absent"), FileNotFoundError, "not_found"),
        (lambda v: v.import_("absent"), FileNotFoundError, "not_found"),
        (lambda v: vfs.open("absent.vfs"), FileNotFoundError, "not_a_vault"),
        (lambda v: v.read("/d"), IsADirectoryError, "is_a_directory"),
        (lambda v: v.list("/d/f"), NotADirectoryError, "not_a_directory"),
        (lambda v: v.mkdir("/d", exist_ok=False), FileExistsError, "already_exists"),
        (lambda v: v.remove("/d"), OSError, "not_empty"),
        (lambda v: v.view().open("/d/f", "w"), PermissionError, "read_only"),
        (lambda v: v.search("(open"), ValueError, "invalid_input"),
        (lambda v: v.read("/a\0b"), ValueError, "invalid_input"),
        (lambda v: v.read("/\ud800"), ValueError, "invalid_input"),
        (lambda v: v.at(-1), ValueError, "invalid_input"),
        (lambda v: v.truncate("/d/f", 1 << 70), ValueError, "invalid_input"),
        (lambda v: v.set_mode("/d/f", 0o10000), ValueError, "invalid_input"),
        (lambda v: v.follow(timeout=float("nan")), ValueError, "invalid_input"),
        (lambda v: v.diff("main", merge_base=True), ValueError, "invalid_input"),
        (lambda v: v.restore("/d/f"), ValueError, "invalid_input"),
        (lambda v: v.merge("main", resolve={"/d/f": "text"}), ValueError, "invalid_input"),
        (lambda v: v.configure("retention.older_than", "6m"), ValueError, "invalid_input"),
        (lambda v: vfs.open("postgres://a:secret@b/c", create=True), ValueError, "invalid_input"),
        (lambda v: vfs.open("test.vfs", encrypt=True, password="x"), ValueError, "invalid_input"),
    ],
)
def test_an_error_is_a_builtin_one_with_a_code(vault, call, builtin, code):
    seq = vault.write("/d/f", "1")
    with pytest.raises(builtin) as caught:
        call(vault)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, vfs.Error)
    assert (type(copy), copy.code, str(copy)) == (caught.type, code, str(caught.value))
    assert vault.seq == seq


def test_an_os_error_has_its_number_and_file(vault):
    with pytest.raises(vfs.NotFoundError) as caught:
        vault.read("absent")
    error = caught.value
    assert (error.errno, error.filename, error.path) == (errno.ENOENT, "/absent", "/absent")
    assert str(error).count("/absent") == 1


def test_reprs_say_what_matters(vault, tmp_path):
    seq = vault.write("/a", "1")
    assert repr(vault) == f"<vfs.Vault '{tmp_path / 'test.vfs'}' on branch 'main'>"
    assert repr(vault.view()) == f"<vfs.View at commit {seq}>"
    assert repr(vault.stat("/a")) == "Entry(path='/a', kind='file', size=1, version=1)"
    assert repr(vault.diff(seq - 1)) == "<vfs.Diff of 1 change>"
    assert len({vault.stat("/a"), pickle.loads(pickle.dumps(vault.stat("/a")))}) == 1


def test_without_a_path_it_is_the_commands_vault(vault, monkeypatch):
    monkeypatch.setenv("VFS_VAULT", "test.vfs")
    assert vfs.open().dir == vault.dir


def test_a_vault_in_memory():
    one, other = vfs.in_memory(), vfs.in_memory()
    with one.transaction() as tx:
        tx.write("/a", "word")
        other.write("/b", "")
    assert (paths(one.search("word")), one.dir, one.gc().objects) == (["/a"], None, 0)


def test_likely_mistakes_are_warned_of(vault):
    vault.write("/cafe\u0301", "one form")
    for message, call in {
        "another Unicode form": lambda: vault.write("/caf\xe9", "the other"),
        "name:": lambda: vault.find("*.json"),
        "runs on sqlite": lambda: vfs.open("test.vfs", create=True, backend="lmdb"),
    }.items():
        with pytest.warns(vfs.VaultWarning, match=message):
            call()
