"""The work that is timed. Each workload has a server, machines and a disk of its own."""
import contextlib
import shutil
import sqlite3
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import sources
from figures import ANDREW, FAILED, MILLISECONDS, Over, Row, Value
from inputs import Inputs, Source
from systems import SERVER, Machine, Shape, System
from testbed import MIB, Overdue, verify

COMMITS = 50
SIGHTINGS, SIGHTING_SECONDS = 5, 3
UNTAR = 'mkdir tree && tar -xf "$1" --no-same-owner -C tree'
READ_TREE = "find tree -type f -exec cat {} + >/dev/null"
# Or git would read every file again where a remount has changed the inode numbers.
GIT = "git -c core.checkStat=minimal -c core.trustCtime=false"


class Sizes(NamedTuple):
    tree_files: int
    large_mib: int
    git_files: int
    andrew_files: int

    def times(self, factor: float) -> "Sizes":
        return Sizes(*(max(round(size * factor), 1) for size in self))

    def __str__(self) -> str:
        return (f"The tree has {self.tree_files:,} files, the large file {self.large_mib:,} MiB, the repository "
                f"{self.git_files:,} files and Andrew's program {self.andrew_files:,}.")


class Trial:
    """One workload on one system."""

    def __init__(self, system: System, shape: Shape, deadline: float, values: dict[Row, Value]) -> None:
        self.system, self.testbed, self.shape, self.deadline = system, system.testbed, shape, deadline
        self.values = values
        self.spent: dict[str, float] = defaultdict(float)
        self.machines: dict[str, Machine] = {}

    def machine(self, name: str) -> Machine:
        with self.testbed.deadline(self.deadline):
            self.machines[name] = self.system.machine(name, self.shape)
            # BlueFS mounts before it has connected, which the first step would pay for.
            self.machines[name].sync()
        return self.machines[name]

    @contextlib.contextmanager
    def timing(self, *names: str) -> Iterator[None]:
        """Adds the time to each of these rows."""
        try:
            with self.testbed.deadline(self.deadline):
                start = time.monotonic()
                yield
                seconds = time.monotonic() - start
        except Overdue as overdue:
            self.values |= {Row(name): Over(self.spent[name] + overdue.seconds) for name in names}
            raise
        except Exception:
            if not self.testbed.halted:
                self.values |= {Row(name): FAILED for name in names}
            raise
        for name in names:
            self.spent[name] += seconds

    def record(self, name: str) -> None:
        self.values[Row(name)] = self.spent[name]

    def step(self, name: str, machine: Machine, script: str, *arguments: object, part_of: str | None = None) -> str:
        with self.timing(*filter(None, (name, part_of))):
            output = self.testbed.shell(script, machine.path, *arguments)
        self.record(name)
        return output

    def writing_step(self, name: str, machine: Machine, script: str, *arguments: object) -> None:
        whole = f"{name}, on the server"
        self.step(name, machine, script, *arguments, part_of=whole)
        with self.timing(whole):
            machine.sync()
        self.record(whole)

    def check(self, source: Source, folder: Path) -> None:
        verify(source.is_in(folder), f"{folder.name} differs from its source")

    def count_costs(self, what: str) -> None:
        """From start to end, so that work which a system puts off until after a step counts too."""
        meter = self.testbed.meter
        for machine in self.machines.values():
            machine.sync()
        if not meter.names:
            return
        for name, unit, value in [
                ("CPU", "s", meter.cpu_seconds()),
                ("peak memory of a client", "MiB", max(map(meter.take_peak, self.machines)) / MIB),
                ("peak memory of the server", "MiB", meter.take_peak(SERVER) / MIB),
                ("on the wire", "MiB", sum(machine.carried() for machine in self.machines.values()) / MIB)]:
            self.values[Row(f"{what}: {name}", unit, is_cost=True)] = value


def tree(trial: Trial, archive: Source) -> None:
    writer = trial.machine("writer")
    trial.writing_step("untar", writer, UNTAR, archive.path)

    reader = trial.machine("reader")
    trial.step("read tree, cold", reader, READ_TREE)
    trial.step("read tree, warm", reader, READ_TREE)
    reader.remount()
    trial.step("read tree, remounted", reader, READ_TREE)
    trial.check(archive, reader.path / "tree")

    trial.step("remove tree", writer, "rm -r tree")
    verify(not any(writer.path.iterdir()), "the tree is still there")
    trial.count_costs("tree")


def large(trial: Trial, file: Source) -> None:
    trial.writing_step("write large", trial.machine("writer"), 'dd if="$1" of=large bs=1M status=none', file.path)
    reader = trial.machine("reader")
    trial.step("read large, cold", reader, "cat large >/dev/null")
    reader.remount()
    trial.step("read large, remounted", reader, "cat large >/dev/null")
    trial.check(file, reader.path)
    trial.count_costs("large file")


def sqlite(trial: Trial) -> None:
    writer, notes = trial.machine("writer"), [(f"note {number}",) for number in range(COMMITS)]
    name = f"sqlite, {COMMITS} commits"
    with trial.timing(name):
        with contextlib.closing(sqlite3.connect(writer.path / "notes.db", isolation_level=None)) as database:
            database.execute("create table notes(text)")
            for note in notes:
                database.execute("insert into notes values (?)", note)
    trial.record(name)
    writer.sync()
    with contextlib.closing(sqlite3.connect(trial.machine("reader").path / "notes.db")) as database:
        verify(database.execute("select * from notes").fetchall() == notes, "the database lacks commits")


def git(trial: Trial, repository: Source) -> None:
    status = f"{GIT} -C clone status --porcelain"
    machine = trial.machine("writer")
    trial.writing_step("git clone", machine, f'{GIT} clone -q --no-local "$1" clone', repository.path)

    # Until its index has been written in a later second than the files, git does not believe their times.
    time.sleep(1)
    changes = trial.testbed.shell(status, machine.path)
    changes += trial.step("git status, warm", machine, status)
    machine.sync()
    machine.remount()
    changes += trial.step("git status, remounted", machine, status)
    verify(not changes, "git sees changes in a fresh clone")
    trial.check(repository, machine.path / "clone")
    trial.count_costs("git")


def andrew(trial: Trial, archive: Source) -> None:
    machine, program = trial.machine("writer"), trial.testbed.top / sources.PROGRAM
    trial.step("Andrew: untar", machine, UNTAR, archive.path, part_of=ANDREW)
    trial.step("Andrew: build", machine, "make -s -C tree", part_of=ANDREW)

    trial.check(archive, machine.path / "tree")
    # Not every system keeps the permission to run it.
    shutil.copyfile(machine.path / "tree" / sources.PROGRAM, program)
    program.chmod(0o700)
    verify(trial.testbed.run(program) == archive.output, "the program that was built computes wrongly")

    trial.step("Andrew: delete", machine, "rm -r tree", part_of=ANDREW)
    trial.record(ANDREW)
    trial.count_costs("Andrew")


def seconds_until_seen(written: Path, watched: Path, content: bytes) -> float | None:
    start = time.monotonic()
    with written.open("r+b") as file:
        file.write(content)
    while watched.read_bytes() != content:
        if time.monotonic() - start > SIGHTING_SECONDS:
            return None
        time.sleep(0.001)
    return time.monotonic() - start


def visibility(trial: Trial) -> None:
    """One machine overwrites a file that another has read, and keeps reading."""
    row, writer = Row("a write is seen on another machine", MILLISECONDS), trial.machine("writer")
    first, *later = (b"version %4d\n" % number for number in range(SIGHTINGS + 1))
    (writer.path / "note").write_bytes(first)
    writer.sync()
    reader = trial.machine("reader")
    verify((reader.path / "note").read_bytes() == first, "the note reads wrongly")

    waits = []
    for content in later:
        time.sleep(0.2)
        if (seconds := seconds_until_seen(writer.path / "note", reader.path / "note", content)) is None:
            trial.values[row] = Over(1000 * SIGHTING_SECONDS)
            return
        waits.append(seconds)
    trial.values[row] = 1000 * statistics.median(waits)


Work = Callable[[Trial], None]


def given(source: Source, work: Callable[[Trial, Source], None]) -> Work:
    return lambda trial: work(trial, source)


# Each makes its input, and returns what is to be run.
WORKLOADS: dict[str, Callable[[Inputs, Sizes], Work]] = {
    "tree": lambda inputs, sizes: given(inputs.archive(sizes.tree_files), tree),
    "large": lambda inputs, sizes: given(inputs.large_file(sizes.large_mib), large),
    "sqlite": lambda inputs, sizes: sqlite,
    "git": lambda inputs, sizes: given(inputs.repository(sizes.git_files), git),
    "andrew": lambda inputs, sizes: given(inputs.project(sizes.andrew_files), andrew),
    "visibility": lambda inputs, sizes: visibility,
}
GROWING = "tree", "large"
