"""Times the installed package beside the Rust library and beside `sqlite3`.

cargo build --release -p vfs-python --example baseline
python python/benches/compare.py target/release/examples/baseline
"""

import os
import random
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import vfs

COUNT = 10_000
RUNS = 5
PATHS = [f"/notes/{number % 100}/{number}.txt" for number in range(COUNT)]
ORDER = [turn * 7919 % COUNT for turn in range(COUNT)]
FIND = """
    select path, snippet(words, 0, '', '', '', 20)
    from words join files on files.rowid = words.rowid
    where words match ? order by rank
"""


def fill(work: Path) -> None:
    """Stores texts of about 1 KiB. Each topic's word is in ten of them."""
    rng = random.Random(0)
    words = ["".join(rng.choices("etaoinshrdlu", k=rng.randint(3, 9))) for _ in range(5000)]
    database = sqlite3.connect(work / "plain.db")
    database.execute("pragma journal_mode = wal")
    database.execute("create table files (path text primary key, data blob, size int)")
    database.execute("create virtual table words using fts5 (text)")
    with vfs.open(work / "vault", create=True) as vault, database:
        with vault.transaction() as tx:
            for number, path in enumerate(PATHS):
                lines = [" ".join(rng.choices(words, k=10)) for _ in range(14)]
                text = "\n".join([*lines, f"It is about topic{number // 10}.\n"])
                tx.write(path, text)
                row = (path, text.encode(), len(text))
                database.execute("insert into files values (?, ?, ?)", row)
                database.execute("insert into words values (?)", (text,))
        vault.reindex()
    database.close()


def microseconds(call: Callable[[str], object], inputs: list[str]) -> float:
    for _ in range(2):
        started = time.perf_counter()
        for one in inputs:
            call(one)
    return (time.perf_counter() - started) * 1e6 / len(inputs)


def measure(work: Path, task: str, argument: str) -> float:
    """One measurement, in a process of its own, as `baseline` makes it."""
    vault = vfs.open(work / "vault")
    inputs = [f"topic{n // 10}" if task.endswith("search") else PATHS[n] for n in ORDER]
    if task.startswith("sqlite3 "):
        sql = {
            "read": "select data from files where path = ?",
            "stat": "select size from files where path = ?",
            "search": FIND,
        }[task.split()[1]]
        database = sqlite3.connect(work / "plain.db")
        return microseconds(lambda one: database.execute(sql, (one,)).fetchall(), inputs)
    if task == "search":
        return microseconds(lambda query: list(vault.search(query)), inputs)
    if task in ("read", "stat"):
        return microseconds(getattr(vault, task), inputs)
    if task == "write":
        with open(argument, "rb") as source, vault.open("/large", "wb") as file:
            shutil.copyfileobj(source, file)
    elif task == "stream":
        with vault.open("/large", "rb") as file, open(os.devnull, "wb") as sink:
            shutil.copyfileobj(file, sink)
    return float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def compare(work: Path, baseline: str) -> None:
    def run(side: str, task: str, argument: object) -> float:
        rust, python = [baseline, work / "vault"], [sys.executable, __file__, work]
        words = [*(rust if side == "Rust" else python), task, argument]
        return float(subprocess.check_output([str(word) for word in words]))

    print("| call | Rust | Python | ratio | `sqlite3` |\n|---|---|---|---|---|")
    for task in ("read", "stat", "search"):
        sides = [("Rust", task), ("Python", task), ("Python", f"sqlite3 {task}")]
        runs = [[run(side, name, COUNT) for side, name in sides] for _ in range(RUNS)]
        rust, python, plain = map(statistics.median, zip(*runs, strict=True))
        print(
            f"| {task} | {rust:.1f} µs | {python:.1f} µs | {python / rust:.2f} | {plain:.1f} µs |"
        )

    with open(work / "large", "wb") as file:
        for _ in range(1024):
            file.write(os.urandom(1 << 20))
    print("\n| 1 GiB | side | time | peak | above an idle process |\n|---|---|---|---|---|")
    for side in ("Rust", "Python") * 3:
        shutil.rmtree(work / "vault")
        vfs.open(work / "vault", create=True).close()
        idle = run(side, "idle", "")
        for task in ("write", "stream"):
            started = time.perf_counter()
            peak = run(side, task, work / "large")
            sizes = f"{peak / 1024:.1f} MiB | {(peak - idle) / 1024:.1f} MiB"
            print(f"| {task} | {side} | {time.perf_counter() - started:.1f} s | {sizes} |")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(measure(Path(sys.argv[1]), *sys.argv[2:]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            fill(Path(scratch))
            compare(Path(scratch), sys.argv[1])
