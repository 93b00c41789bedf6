"""Transactions commit whole or not at all, and their misuse is an error and never a wait."""

import io

import pytest
from conftest import paths

import vfs


def test_a_block_is_one_commit(any_vault):
    before = any_vault.seq
    with any_vault.transaction("File it", meta={"agent": "a1"}) as tx:
        tx.write("/inbox/a", "word")
        tx.tag("/inbox/a", "new")
        assert (tx.read("/inbox/a"), paths(tx.search("word"))) == (b"word", ["/inbox/a"])
        assert not any_vault.exists("/inbox/a")
        assert list(any_vault.search("word")) == []
    [commit] = any_vault.log(meta={"agent": "a1"})
    assert (commit.seq, commit.message) == (tx.committed, "File it")
    assert tx.committed == before + 1


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_rolls_it_back(any_vault, error):
    with pytest.raises(error), any_vault.transaction() as tx:  # noqa: PT012
        tx.write("/a", "1")
        raise error
    assert (tx.committed, any_vault.exists("/a")) == (None, False)
    assert any_vault.write("/b", "the lock is free")


def test_a_rollback_ends_it_quietly(vault):
    with vault.transaction() as tx:
        tx.write("/a", "1")
        tx.rollback()
        vault.write("/b", "1")
    assert paths(vault.list()) == ["/b"]


def test_a_refused_change_leaves_the_others(vault):
    with vault.transaction() as tx:
        tx.write("/a", "1")
        with pytest.raises(FileNotFoundError):
            tx.rename("/absent", "/b")
    with pytest.raises(vfs.InvalidInputError):
        vault.tag("/a", "good", "")
    assert (vault.read("/a"), vault.tags("/a")) == (b"1", [])


def test_a_loop_can_change_what_it_lists(vault):
    with vault.transaction() as tx:
        for number in range(600):
            tx.write(f"/{number}", "")
        for entry in tx.list():
            tx.rename(entry.path, entry.path + "x")
    assert set(paths(vault.list())) == {f"/{number}x" for number in range(600)}


def test_any_other_write_inside_it_is_refused(any_vault):
    any_vault.create_branch("side")
    plan, again = any_vault.plan_merge("side"), vfs.open("test.vfs")
    with again, any_vault.transaction() as tx:
        tx.write("/a", "1")
        for write in [
            lambda: any_vault.write("/b", "2"),
            lambda: again.write("/b", "2"),
            lambda: any_vault.on_branch("side").tag("/", "t"),
            lambda: any_vault.transaction().__enter__(),
            lambda: any_vault.open("/b", "w"),
            lambda: any_vault.stage(b""),
            any_vault.gc,
            plan.commit,
        ]:
            with pytest.raises(vfs.MisuseError, match="transaction open"):
                write()
    assert paths(any_vault.list()) == ["/a"]


def test_it_works_only_inside_its_block(vault):
    tx = vault.transaction()
    with pytest.raises(vfs.MisuseError, match="not begun"):
        tx.write("/a", "1")
    with tx, pytest.raises(vfs.MisuseError, match="begun already"):
        tx.__enter__()
    for late in [lambda: tx.write("/a", "1"), lambda: tx.read("/a"), tx.__enter__]:
        with pytest.raises(vfs.MisuseError, match="closed"):
            late()


def test_closing_the_vault_inside_it_is_no_silent_rollback(vault):
    with pytest.raises(vfs.MisuseError), vault.transaction() as tx:  # noqa: PT012
        tx.write("/a", "1")
        vault.close()
    assert vfs.open("test.vfs").write("/a", "1", if_version=0)


def test_staged_content_joins_it(any_vault):
    large = bytes(range(256)) * 30_000
    staged = any_vault.stage(io.BytesIO(large))
    with any_vault.transaction() as tx:
        tx.write("/large", staged)
        with pytest.raises(vfs.MisuseError):
            tx.write("/again", staged)
    assert (staged.size, any_vault.read("/large")) == (len(large), large)


def test_a_file_that_is_left_open_stops_the_commit(vault):
    with pytest.raises(vfs.MisuseError, match="still open"), vault.transaction() as tx:  # noqa: PT012
        tx.write("/a", "1")
        file = tx.open("/b", "w")
    with pytest.raises(vfs.MisuseError):
        file.close()
    assert paths(vault.list()) == []
