"""The agents' job: a branch each, confined runs, review, merge, revert, git and sync."""

import signal
import subprocess

import pytest
from conftest import make_tree, paths

import vfs
from records import checked


@pytest.fixture
def diverged(vault):
    vault.write("/plan", "one\ntwo\n")
    vault.create_branch("agent")
    agent = vault.on_branch("agent")
    agent.write("/plan", "one\nagent's\n")
    agent.write("/new", "1\n")
    vault.write("/plan", "one\nmain's\n")
    return vault


def test_a_review_shows_only_the_branchs_work(diverged):
    diverged.write("/other", "main's own")
    diverged.on_branch("agent").set_meta("/new", "by", "agent")
    diff = diverged.diff(new="agent", merge_base=True)
    assert [(it.kind, it.path) for it in checked(diff)] == [
        ("added", "/new"),
        ("modified", "/plan"),
    ]
    assert "@@ -1,2 +1,2 @@\n one\n-two\n+agent's\n" in diff.patch()
    assert checked(diff.line_counts())["/plan"] == vfs.LineCounts(added=1, removed=1)
    assert len(diverged.diff("main", "agent")) == 3
    assert [branch.name for branch in checked(diverged.branches())] == ["agent", "main"]


def test_a_conflict_changes_nothing_until_it_is_settled(diverged):
    seq = diverged.seq
    with pytest.raises(vfs.ConflictError) as caught:
        diverged.merge("agent")
    [conflict] = checked(caught.value.conflicts)
    assert (caught.value.code, conflict.path, diverged.seq) == ("conflict", "/plan", seq)
    assert b"<<<<<<< ours\nmain's\n" in conflict.marked
    with pytest.raises(vfs.VersionMismatchError):
        diverged.merge("agent", favour="theirs", if_head=seq - 1)
    report = checked(diverged.merge("agent", resolve={"/plan": "theirs"}, if_head=seq))
    assert (report.settlements[0].settled_by, diverged.read("/plan")) == (
        "take-theirs",
        b"one\nagent's\n",
    )
    assert paths(diverged.plan_revert(report.seq).changes) == ["/new", "/plan"]
    assert diverged.revert(report.seq).changed == 2
    assert (diverged.read("/plan"), diverged.exists("/new")) == (b"one\nmain's\n", False)


def test_a_plan_commits_what_was_reviewed(diverged):
    plan = diverged.plan_merge("agent", message="Reviewed")
    diverged.on_branch("agent").write("/late", "")
    with pytest.raises(vfs.ConflictError):
        plan.commit()
    plan.resolve("/plan", b"one\nboth\n")
    assert (plan.conflicts, plan.settlements[0].settled_by, plan.head) == (
        [],
        "resolve",
        diverged.seq,
    )
    assert "+both\n" in plan.diff().patch()
    assert plan.commit().seq == diverged.seq
    assert paths(diverged.list()) == ["/new", "/plan"]
    assert checked(diverged.log())[0].message == "Reviewed"


def test_a_branch_has_a_quota_and_is_thrown_away(diverged):
    diverged.set_quota("agent", bytes="1K")
    agent = diverged.on_branch("agent")
    with pytest.raises(vfs.QuotaExceededError), agent.open("/large", "wb") as file:
        file.write(bytes(2000))
    diverged.create_snapshot("before", at="agent")
    assert checked(diverged.snapshots())[0].branch == "agent"
    diverged.remove_snapshot("before")
    assert checked(diverged.discard_branch("agent")).versions == 2
    diverged.create_branch("agent", at=1)
    with pytest.raises(FileNotFoundError):
        agent.write("/a", "")
    diverged.remove_branch("agent")


@pytest.mark.usefixtures("_can_run")
def test_a_command_changes_only_its_branch(any_vault, tmp_path):
    any_vault.create_branch("agent")
    agent, script = any_vault.on_branch("agent"), 'cat >in; echo "$WHO"; touch "$0"; exit 3'
    ran = agent.run(
        ["sh", "-c", script, tmp_path / "escaped"],
        input=b"x" * 300_000,
        env={"WHO": "agent", "PATH": "/usr/bin:/bin"},
        capture_output=True,
        message="Try it",
    )
    assert (checked(ran).returncode, ran.stdout, ran.commits[-1]) == (3, b"agent\n", agent.seq)
    assert b"escaped" in ran.stderr
    assert not (tmp_path / "escaped").exists()
    assert (agent.stat("/in").size, any_vault.exists("/in")) == (300_000, False)
    assert next(agent.log(meta={"run.id": ran.id})).message == "Try it"


@pytest.mark.usefixtures("_can_run")
def test_a_command_is_stopped_and_its_work_kept(vault, tmp_path):
    assert vault.run(["sleep", "3600"], timeout=0.2).timed_out
    with pytest.raises(FileNotFoundError):
        vault.run(["no-such-program"])

    def once_started(*_):
        if (tmp_path / "shared/started").exists():
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    (tmp_path / "shared").mkdir()
    script = f"trap '' INT; echo work >half; touch {tmp_path}/shared/started; sleep 3600"
    before = signal.signal(signal.SIGALRM, once_started)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    with pytest.raises(KeyboardInterrupt):
        vault.run(["sh", "-c", script], allow_write="shared")
    signal.signal(signal.SIGALRM, before)
    assert vault.read("/half") == b"work\n"


@pytest.mark.usefixtures("_can_run")
def test_a_command_cannot_read_the_passphrase(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("hunter2")
    monkeypatch.setenv("VFS_PASSWORD", "hunter2")
    vault = vfs.open("test.vfs", create=True, encrypt=True, key_file="key")
    ran = vault.run(["sh", "-c", f"cat {tmp_path}/key; env; echo end"], capture_output=True)
    assert ran.stdout.endswith(b"end\n")
    assert b"hunter2" not in ran.stdout


def test_from_git_through_a_workspace_and_back(vault, tmp_path):
    def git(*words):
        return subprocess.check_output(["git", "-C", "repository", *words], text=True)

    make_tree(tmp_path / "repository", {"a.txt": "one\ntwo\n", "b.txt": "b\n"})
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "First"]):
        git(*words)
    assert checked(vault.import_git("repository")).commit == git("rev-parse", "HEAD").strip()

    workspace = vault.create_workspace("agent", parent_dir="work")
    agent = vault.on_branch(workspace.branch)
    (workspace.dir / "b.txt").rename(workspace.dir / "c.txt")
    assert checked(workspace.status()).changes[0].old_path == "/b.txt"
    assert checked(workspace.commit(message="Rename")).renamed == 1
    agent.write("/a.txt", "one\nbranch's\n")
    make_tree(workspace.dir, {"a.txt": "one\nworkspace's\n"})
    assert "+workspace's" in workspace.diff().patch()
    with pytest.raises(vfs.ConflictError):
        workspace.update()
    with pytest.warns(vfs.VaultWarning, match="copies"):
        checked(vault.workspace(workspace).update(favour="theirs"))

    promotion = checked(agent.promote_git("repository", message="Agent's work"))
    assert git("show", f"{promotion.reference}:a.txt") == "one\nbranch's\n"
    assert checked(vault.remove_workspace("agent"))[0].name == "agent"
    vault.restore_workspace("agent")
    root = vault.init_workspace(make_tree(tmp_path / "root", {"own": ""}))
    assert {it.dir for it in vault.workspaces()} == {workspace.dir, root.dir}
    assert vault.exists("/own")


def test_two_vaults_sync(vault, tmp_path):
    vault.write("/plan", "one\n")
    vault.add_remote("origin", tmp_path / "remote")
    assert checked(vault.push()).commits > 0
    other = vfs.clone("remote", "other.vfs", trust=vault.actor_id())
    assert [(it.id, it.trusted) for it in checked(other.actors())] == [(vault.actor_id(), True)]
    other.write("/plan", "other's\n")
    other.push()
    vault.write("/plan", "ours\n")
    with pytest.raises(vfs.Error) as caught:
        vault.push()
    assert caught.value.code == "behind"
    with pytest.raises(vfs.ConflictError):
        vault.pull()
    assert checked(vault.pull(resolve={"/plan": b"both\n"})).updates[0].update == "merged"
    vault.push()
    other.pull()
    assert other.read("/plan") == b"both\n"

    lease = checked(vault.acquire_lease("/plan", duration=600, remote="origin"))
    assert other.leases(remote="origin")[0].owner == lease.owner
    vault.release_lease("/plan", remote="origin")
    assert vault.leases() == []
    other.distrust(vault.actor_id())
    other.trust(vault.actor_id())
    other.remove_remote("origin")
    assert other.remotes() == []
