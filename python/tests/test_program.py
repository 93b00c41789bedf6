"""Threads, signals, forks, closes and the interpreter's end."""

import asyncio
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import make_tree, paths

import vfs


def test_threads_share_a_handle_and_an_iterator(any_vault):
    def count(_):
        with any_vault.transaction() as tx:
            number = int(tx.read("/count")) + 1
            tx.write("/count", str(number))
        any_vault.write(f"/each/{number}", "")

    any_vault.write("/count", "0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(40)))
        entries = any_vault.list("/each")
        seen = [path for part in pool.map(paths, [entries] * 4) for path in part]
    assert any_vault.read("/count") == b"40"
    assert sorted(seen) == sorted(f"/each/{number + 1}" for number in range(40))


def test_a_waiting_write_lets_the_event_loop_run(vault):
    async def main():
        with vault.transaction() as tx:
            waiting = asyncio.create_task(asyncio.to_thread(vault.write, "/a", "second"))
            await asyncio.sleep(0.2)
            assert not waiting.done()
            await asyncio.to_thread(tx.write, "/a", "first")
        await waiting

    asyncio.run(main())
    assert [vault.read("/a", version=number) for number in (1, 2)] == [b"first", b"second"]


def test_a_wait_ends_at_its_timeout(vault):
    other = vfs.open("test.vfs", lock_timeout=0.1)
    with vault.transaction(), ThreadPoolExecutor() as pool, pytest.raises(TimeoutError) as caught:
        pool.submit(other.write, "/a", "1").result()
    assert caught.value.code == "busy"


class InterruptError(Exception):
    pass


@pytest.fixture
def interrupt():
    """Has a signal handler raise on the main thread, a moment after it is called."""

    def handler(*_):
        raise InterruptError

    before = signal.signal(signal.SIGALRM, handler)
    yield lambda: signal.setitimer(signal.ITIMER_REAL, 0.2)
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


def test_a_signal_ends_every_wait(any_vault, interrupt, tmp_path):
    source = make_tree(tmp_path / "source", {"a": "1"})
    has_begun, may_end = threading.Event(), threading.Event()

    def hold():
        with any_vault.transaction():
            has_begun.set()
            may_end.wait()

    # A wait that ignored the signal would outlast the test's own time limit.
    with vfs.open("test.vfs", lock_timeout=3600) as vault, ThreadPoolExecutor() as pool:
        pool.submit(hold)
        has_begun.wait()
        try:
            for wait in [
                lambda: vault.write("/a", "1"),
                lambda: vault.transaction().__enter__(),
                lambda: vault.import_(source),
                lambda: next(vault.follow()),
            ]:
                interrupt()
                with pytest.raises(InterruptError):
                    wait()
        finally:
            may_end.set()
        assert vault.write("/a", "1", if_version=0)
    assert paths(any_vault.list()) == ["/a"]


def test_a_signal_ends_an_endless_stream(vault, interrupt):
    interrupt()
    with open("/dev/zero", "rb") as zeros, pytest.raises(InterruptError):
        vault.write("/zeros", zeros)
    assert not vault.exists("/zeros")


def test_ctrl_c_stops_an_import(vault, tmp_path):
    with open(make_tree(tmp_path / "source", {"huge": ""}) / "huge", "wb") as file:
        file.truncate(200 << 30)
    sent = []

    def press_once(progress):
        if progress.bytes and not sent:
            sent.append(threading.Timer(0, os.kill, [os.getpid(), signal.SIGINT]).start())

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        vault.import_("source", progress=press_once)
    signal.signal(signal.SIGINT, before)
    assert (paths(vault.list()), vault.check().ok) == ([], True)


def test_signals_that_raise_nothing_disturb_nothing(any_vault, tmp_path):
    source = make_tree(tmp_path / "source", {f"{n}": f"word {n}" * 3000 for n in range(100)})
    before = signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.0005, 0.0005)
    try:
        any_vault.import_(source)
        for number in range(30):
            any_vault.write("/note", str(number))
        assert len(list(any_vault.search("word"))) == 100
        assert any_vault.export("/source", "copy").files == 100
        any_vault.add_remote("origin", "remote")
        any_vault.push()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert any_vault.check(data=True).ok


def test_progress_comes_on_the_callers_thread(vault, tmp_path):
    source, seen = make_tree(tmp_path / "source", {"a": "123", "b": "45"}), {}

    def note(progress):
        assert threading.current_thread() is threading.main_thread()
        seen[progress.phase] = progress

    vault.import_(source, progress=note)
    assert (seen["storing"].bytes, seen["storing"].total_bytes) == (5, 5)
    vault.export("/source", "copy", progress=note)
    assert seen["exporting"].bytes == 5
    with pytest.raises(ZeroDivisionError):
        vault.check(progress=lambda _: 1 / 0)
    with pytest.raises(TypeError):
        vault.import_(source, "/other", progress=True)
    assert not vault.exists("/other")


def test_a_close_ends_all_that_came_from_the_handle(any_vault, command):
    any_vault.write("/a", "1")
    any_vault.write("/b", "2")
    branch, view = any_vault.on_branch("main").with_message("Lost"), any_vault.view()
    entries, diff, reader = view.list(), any_vault.diff(1), any_vault.open("/a")
    writer = any_vault.open("/c", "w")
    next(entries)
    any_vault.close()
    any_vault.close()
    # On sled and RocksDB the command gets in only if nothing is left open.
    assert [line["path"] for line in command("ls", "/")] == ["/a", "/b"]
    for use in [
        lambda: any_vault.read("/a"),
        lambda: branch.write("/a", ""),
        lambda: view.stat("/a"),
        lambda: next(entries),
        any_vault.gc,
        diff.patch,
        reader.read,
        writer.close,
    ]:
        with pytest.raises(ValueError, match="closed") as caught:
            use()
        assert caught.value.code == "misuse"
    assert "closed" in repr(any_vault)


def test_closing_a_branchs_handle_leaves_the_vault_open(vault):
    with vault.on_branch("main") as handle:
        handle.write("/a", "1")
    assert (handle.closed, vault.closed, vault.read("/a")) == (True, False, b"1")


def test_a_forked_child_is_refused_and_harms_nothing(any_vault, program):
    any_vault.write("/a", "word")
    any_vault.close()
    program("""
        import os, subprocess, sys, vfs
        vault = vfs.open("test.vfs", lock_timeout=20)
        entries, file = vault.list(), vault.open("/file", "w")
        file.write("once")
        (wait, go), (has_tried, tried) = os.pipe(), os.pipe()
        with vault.transaction() as tx:
            tx.write("/b", "parent")
            if (child := os.fork()) == 0:
                os.close(go)
                for use in [lambda: vault.read("/a"), lambda: tx.write("/b", "child"), vault.gc,
                            lambda: next(entries), lambda: vfs.open("test.vfs")]:
                    try:
                        use()
                        os._exit(1)
                    except vfs.MisuseError as error:
                        assert "forked" in str(error)
                vault.close()
                os.close(tried)
                os.read(wait, 1)
                # It leaves the block, and drops every object on its way out.
                sys.exit(0)
            os.close(tried)
            os.read(has_tried, 1)
        file.close()
        assert len(list(vault.search("word"))) == 1
        is_sled = vault.stats().backend == "sled"
        vault.close()
        # The child's copies of the parent's locks keep nobody out, but for sled's own lock.
        if not is_sled:
            write = "import vfs; vfs.open('test.vfs', lock_timeout=20).write('/c', '')"
            subprocess.run([sys.executable, "-c", write], check=True)
        os.close(go)
        assert os.waitpid(child, 0)[1] == 0
    """)
    with vfs.open("test.vfs") as vault:
        assert (vault.read("/b"), vault.read("/file")) == (b"parent", b"once")
        assert vault.check(data=True).ok


def test_the_interpreter_ends_well_with_all_left_open(any_vault, program):
    any_vault.close()
    program("""
        import threading, vfs
        vault = vfs.open("test.vfs")
        vault.write("/a", "1")
        def spin(call):
            while True:
                call()
        for call in [lambda: vault.read("/a"), lambda: list(vault.follow()), vault.check]:
            threading.Thread(target=spin, args=[call], daemon=True).start()
        entries, reader, tx = vault.list(), vault.open("/a"), vault.transaction().__enter__()
        tx.write("/never", "")
    """)
    with vfs.open("test.vfs") as vault:
        assert paths(vault.list()) == ["/a"]


def test_a_file_that_is_open_at_the_exit_is_saved(vault, program):
    program("""
        import vfs
        file = vfs.open("test.vfs").open("/log", "w")
        file.write("last words")
    """)
    assert vault.read("/log") == b"last words"


def test_a_read_that_does_not_fit_is_a_memory_error(vault, program):
    vault.write("/huge", "")
    vault.truncate("/huge", 600 << 20)
    assert "no room" in program("""
        import resource, vfs
        vault = vfs.open("test.vfs")
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20), -1))
        try:
            vault.read("/huge")
        except MemoryError:
            print("no room")
    """)


def test_it_works_beside_the_command(any_vault, command):
    any_vault.close()
    command("daemon", "start")
    try:
        with vfs.open("test.vfs") as vault:
            commits = vault.follow(timeout=60)
            command("write", "/theirs", "-m", "By the command", input=b"leeks")
            assert next(commits).message == "By the command"
            commits.close()
            vault.write("/ours", "more leeks")
            assert sorted(paths(vault.search("leeks"))) == ["/ours", "/theirs"]
            assert {hit["path"] for hit in command("search", "leeks")} == {"/ours", "/theirs"}
    finally:
        command("daemon", "stop")


def test_a_follower_keeps_no_process_out(any_vault, command):
    any_vault.close()
    with vfs.open("test.vfs").follow("/watched", timeout=60) as commits:
        command("write", "/other", input=b"1")
        command("write", "/watched/a", input=b"1")
        assert next(commits).summary == "write /watched/a"
    with vfs.open("test.vfs") as vault:
        assert list(vault.follow(timeout=0)) == []


@pytest.mark.usefixtures("_can_run")
def test_a_close_ends_what_other_threads_wait_for(vault, tmp_path):
    (tmp_path / "shared").mkdir()
    os.mkfifo(tmp_path / "shared/started")
    script = ["sh", "-c", f"echo >{tmp_path}/shared/started; exec sleep 3600"]
    with ThreadPoolExecutor() as pool, vault.on_branch("main") as handle:
        following = pool.submit(next, handle.follow("/never"))
        running = pool.submit(handle.run, script, allow_write="shared")
        (tmp_path / "shared/started").read_text()
    assert isinstance(following.exception(), vfs.MisuseError)
    assert running.result().returncode == -signal.SIGINT
