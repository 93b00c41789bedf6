"""The household's job: documents in, found, tagged, backed up, purged and restored."""

import os
import shutil
import zipfile
from datetime import timedelta
from email.message import EmailMessage

import pytest
from conftest import make_tree, paths, storage

import vfs
from records import checked


@pytest.fixture
def papers(tmp_path):
    mail = EmailMessage()
    mail["Subject"] = "Boiler"
    mail.set_content("The warranty runs until 2031.", cte="base64")
    files = {"mail/boiler.eml": bytes(mail), "pin.txt": "hunter2", "junk.tmp": ""}
    root = make_tree(tmp_path / "papers", files)
    with zipfile.ZipFile(root / "tax.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("2026/return.txt", "Mortgage interest")
    return root


def test_from_the_first_backup_to_a_new_machine(any_vault, papers, tmp_path):
    any_vault.close()
    vault = vfs.open("test.vfs", password="correct horse")
    assert checked(vault.add_source(papers, exclude="*.tmp")).path == "/papers"
    assert checked(vault.add_remote("usb", tmp_path / "usb")).is_encrypted
    assert len(checked(vault.backup(dry_run=True)).sources[papers].planned) >= 3
    report = checked(vault.backup())
    assert (report.is_complete, report.sources[papers].added) == (True, 3)
    assert list(checked(vault.sources())[0].pushed) == ["usb"]

    [hit] = checked(vault.search("mortgage"))
    assert (hit.path, hit.snippets[0].part) == ("/papers/tax.zip", "2026/return.txt")
    assert "warranty" in vault.text("/papers/mail/boiler.eml")
    assert checked(vault.tag_where("warranty", "house", "keep")).changed == 1
    (papers / "mail/boiler.eml").rename(papers / "boiler.eml")
    assert vault.backup().sources[papers].renamed == 1
    assert vault.tags("/papers/boiler.eml") == ["house", "keep"]
    assert vault.untag_where("tag:keep", "keep").changed == 1

    (papers / "pin.txt").unlink()
    vault.backup()
    assert checked(vault.search("hunter2", history=True))[0].past.removed
    with pytest.warns(vfs.VaultWarning, match="out of the purge's reach"):
        assert "usb" in [it.remote for it in checked(vault.purge("/papers/pin.txt")).remnants]
    with pytest.warns(vfs.VaultWarning, match="any other vault"):
        assert checked(vault.prune_remote()).purged == 1
    assert checked(vault.check_remote("usb", data=True)).ok
    vault.close()

    with pytest.raises(vfs.WrongKeyError):
        vfs.clone("usb", "new.vfs", password="wrong")
    with vfs.clone("usb", "new.vfs", password="correct horse") as new:
        assert new.stats().is_encrypted
        assert list(new.search("hunter2", history=True)) == []
        assert checked(new.export("/papers", "house", where="tag:house")).files == 1
        assert new.export("/papers", "restored").files == 2
    assert (tmp_path / "restored/tax.zip").read_bytes() == (papers / "tax.zip").read_bytes()


def test_what_is_left_out_is_warned_of(vault, papers, tmp_path):
    vault.add_source(papers)
    vault.add_source(make_tree(tmp_path / "photos", {"a": "1"}))
    vault.add_remote("usb", tmp_path / "usb")
    vault.backup()
    shutil.rmtree("usb")
    shutil.rmtree("photos")
    make_tree(papers, {"new": "1"})
    with pytest.warns(vfs.VaultWarning) as warned:
        report = checked(vault.backup())
    assert [str(it.message).split(":")[0] for it in warned] == [
        "not backed up",
        "the push to usb failed",
    ]
    assert warned[0].filename == __file__
    assert (report.is_complete, list(report.push_errors)) == (False, ["usb"])
    assert report.refused[0].error.code == "not_found"
    assert vault.exists("/papers/new")
    assert vault.exists("/photos/a")

    assert vault.remove_source(papers).dir == papers
    with pytest.raises(FileNotFoundError, match="photos"):
        vault.backup(push=False)


def test_a_doubtful_import_needs_force(vault, papers):
    with pytest.warns(vfs.VaultWarning, match="matched nothing"):
        checked(vault.import_(papers, exclude=["*.tmp", "*.tpm"], tags="inbox"))
    vault.untag_where("tag:inbox", "inbox")
    shutil.rmtree(papers)
    papers.mkdir()
    with pytest.raises(vfs.DoubtfulError, match="cautious=False"):
        vault.import_(papers, delete=True)
    assert vault.import_(papers, delete=True, cautious=False).removed == 3


def test_an_export_replaces_nothing_unasked(vault, tmp_path):
    vault.write("/d/a", "new")
    make_tree(tmp_path / "out", {"a": "old"})
    with pytest.raises(FileExistsError):
        vault.export("/d", "out")
    assert vault.export("/d", "out", skip_existing=True).existing == 1
    assert checked(vault.export("/d", "out", overwrite=True, dry_run=True)).planned[-1].replaces
    assert (tmp_path / "out/a").read_text() == "old"


def test_sources_are_watched(vault, papers):
    vault.add_source(papers)
    with vault.watch_sources(timeout=120) as backups:
        assert any(report.sources[papers].added for report in backups)
        make_tree(papers, {"late.txt": "late"})
        assert any(vault.exists("/papers/late.txt") for _ in backups)


def test_space_is_freed(any_vault):
    for _ in range(3):
        any_vault.write("/a", os.urandom(50_000))
    assert checked(any_vault.usage()).total.old_versions == 2
    assert any_vault.prune(older_than=timedelta(days=1)).versions == 0
    assert checked(any_vault.prune(keep_daily="unlimited", dry_run=True)).kept
    with pytest.raises(TypeError):
        any_vault.prune(older_than=30)
    any_vault.configure("retention.keep", 1)
    assert any_vault.settings()["retention.keep"] == "1"
    assert any_vault.prune().versions == 2
    assert checked(any_vault.gc()).bytes >= 100_000
    assert checked(any_vault.compact()).after > 0
    assert checked(any_vault.reindex()).skipped == []
    assert checked(any_vault.upgrade()).format == 2
    assert checked(any_vault.check(data=True)).ok
    with pytest.raises(vfs.PrunedError):
        any_vault.read("/a", version=1)


def test_a_message_is_purged(vault):
    seq = vault.write("/a", "1", message="The password is hunter2")
    vault.purge_messages(seq)
    assert next(vault.log("/a")).message is None
    assert vault.finish_purge().paths == []


def test_damage_is_found_and_healed(tmp_path):
    content = os.urandom(5 << 20)
    with vfs.open("test.vfs", create=True, contents=tmp_path / "packs") as vault:
        vault.write("/a", content)
        vault.add_remote("origin", "remote")
        vault.push()
    pack = max((tmp_path / "packs").rglob("*"), key=lambda file: file.stat().st_size)
    pack.chmod(0o600)
    with open(pack, "r+b") as file:
        file.seek(100_000)
        file.write(bytes(100))
    with vfs.open("test.vfs") as vault:
        with pytest.raises(vfs.DamagedError):
            vault.read("/a")
        with pytest.warns(vfs.VaultWarning, match="damaged"):
            assert "/a" in paths(checked(vault.check(data=True)).problems)
        with pytest.warns(vfs.VaultWarning, match="not exported"):
            assert paths(checked(vault.export("/", "out")).skipped) == ["/a"]
        assert vault.check(repair_from="origin").ok
        assert vault.read("/a") == content


def test_it_migrates_through_every_engine(vault):
    vault.write("/a", "leeks")
    for backend in [*vfs.backends()[::-1], "lmdb"]:
        if vault.stats().backend == "postgres":
            with pytest.warns(vfs.VaultWarning, match="detached"):
                vault.migrate(**storage(backend))
        else:
            checked(vault.migrate(**storage(backend)))
        assert (checked(vault.stats()).backend, paths(vault.search("leeks"))) == (backend, ["/a"])


def test_passphrases(tmp_path, monkeypatch, command):
    with vfs.open("test.vfs", create=True, password="first") as vault:
        vault.write("/a", "secret")
        (tmp_path / "key").write_text("from a file\n")
        spare = vault.add_key(new_password="spare")
        vault.add_key(new_key_file="key")
        vault.replace_key(new_password=b"second")
        vault.remove_key(spare)
        assert len(checked(vault.keys())) == 2
    for wrong in [None, "first", "spare", lambda place: None]:
        with pytest.raises(vfs.WrongKeyError):
            vfs.open("test.vfs", password=wrong)
    with pytest.raises(ZeroDivisionError):
        vfs.open("test.vfs", password=lambda place: 1 / 0)
    assert vfs.open("test.vfs", password=lambda place: "second").read("/a") == b"secret"
    assert vfs.open("test.vfs", key_file="key").read("/a") == b"secret"
    monkeypatch.setenv("VFS_PASSWORD", "second")
    assert command("search", "secret")[0]["path"] == "/a"
    vfs.open("test.vfs").migrate(encrypt=False, into="plain.vfs")
    assert not vfs.open("plain.vfs").stats().is_encrypted


def test_nothing_is_in_the_clear_unless_that_is_asked_for(monkeypatch):
    plain = vfs.open("plain.vfs", create=True, password="pw", encrypt=False)
    assert (plain.stats().is_encrypted, plain.add_remote("a", "a").is_encrypted) == (False, True)
    monkeypatch.setenv("VFS_PASSWORD", "pw")
    sealed = vfs.open("sealed.vfs", create=True, encrypt=True)
    assert sealed.add_remote("b", "b").is_encrypted
    assert not sealed.add_remote("c", "c", encrypt=False).is_encrypted
    with pytest.raises(vfs.InvalidInputError, match="several"):
        sealed.push()


def test_grep_goes_on_past_a_broken_document(vault):
    vault.write("/a.pdf", b"%PDF-1.4\n\0broken")
    vault.write("/b.txt", "needle")
    with pytest.warns(vfs.VaultWarning, match="/a.pdf"):
        assert paths(vault.grep("needle", text=True)) == ["/b.txt"]
