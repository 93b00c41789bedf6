"""Fixtures. `tests/run` builds the package, and names the command and a PostgreSQL server."""

import itertools
import json
import os
import subprocess
import sys
import textwrap

import pytest

import vfs

SCHEMAS = itertools.count()


def skip(reason):
    assert "VFS_NO_SKIP" not in os.environ, f"{reason}, and VFS_NO_SKIP is set"
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def _alone(tmp_path, monkeypatch):
    """Keeps each test away from the user's own vault, keys and settings."""
    for name in list(os.environ):
        is_ours = name.startswith(("VFS_TEST_", "VFS_BINARY", "VFS_NO_SKIP"))
        if name.startswith(("VFS_", "XDG_", "GIT_")) and not is_ours:
            monkeypatch.delenv(name)
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for role in ("AUTHOR", "COMMITTER"):
        monkeypatch.setenv(f"GIT_{role}_NAME", "Test")
        monkeypatch.setenv(f"GIT_{role}_EMAIL", "test@example.org")
    monkeypatch.chdir(tmp_path)
    before = os.umask(0o022)
    yield
    os.umask(before)


def storage(backend):
    """The arguments of `vfs.open` for a new store."""
    if backend != "postgres":
        return {"backend": backend}
    if "VFS_TEST_POSTGRES" not in os.environ:
        skip("there is no PostgreSQL server")
    return {"backend": backend, "url": f"{os.environ['VFS_TEST_POSTGRES']}_{next(SCHEMAS)}"}


@pytest.fixture
def vault():
    with vfs.open("test.vfs", create=True) as vault:
        yield vault


@pytest.fixture(params=vfs.backends())
def any_vault(request):
    """A vault on each engine."""
    with vfs.open("test.vfs", create=True, **storage(request.param)) as vault:
        yield vault


@pytest.fixture
def command():
    """Runs the `vfs` command on the test's vault, and gives its lines of JSON."""

    def run(*arguments, input=b""):
        words = [os.environ["VFS_BINARY"], "--vault", "test.vfs", "--json", *arguments]
        done = subprocess.run(words, input=input, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


@pytest.fixture
def program():
    """Runs a Python program, which must end well, and gives its output."""

    def run(source, *arguments):
        words = [sys.executable, "-c", textwrap.dedent(source), *arguments]
        done = subprocess.run(words, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def _can_run():
    with vfs.open("probe.vfs", create=True) as probe:
        try:
            probe.run(["true"])
        except vfs.UnsupportedError as error:
            skip(f"this machine cannot confine a command: {error}")


def make_tree(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def paths(items):
    return [item.path for item in items]
