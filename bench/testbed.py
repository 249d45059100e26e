"""A private folder with processes, mounts, disk images and links, none of which outlives it."""
import argparse
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

from meter import Meter

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
PROJECT = Path(__file__).resolve().parents[1]
# Where make has left the programs, and where results go.
BUILD = Path(os.environ.get("BUILD", PROJECT / "build")).resolve()
REPORT = BUILD / "bench/report"
ENDING_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP

Process = subprocess.Popen[bytes]


class Failure(Exception):
    pass


class Overdue(Failure):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"over {seconds:g} s")
        self.seconds = seconds


def verify(holds: bool, fault: str) -> None:
    if not holds:
        raise Failure(fault)


def positive(text: str) -> int:
    if int(text) <= 0:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def is_mounted(path: Path) -> bool:
    """Asks nothing of the file system, which may be dead."""
    return b" %s " % os.fsencode(path).replace(b" ", b"\\040") in Path("/proc/self/mounts").read_bytes()


def force_off(path: Path) -> None:
    if is_mounted(path):
        subprocess.run(["umount", "-flc", path], start_new_session=True)


class Testbed:
    """Kills all that runs in it when its deadline passes. That also frees a call that hangs in one of its mounts."""

    active: list["Testbed"] = []

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.processes: list[Process] = []
        self.mount_points: list[Path] = []
        self.halted = self.closing = self.interrupted = False

    def __enter__(self) -> "Testbed":
        self.top = self.root = Path(tempfile.mkdtemp(prefix="bluefs-bench-")).resolve()
        Testbed.active.append(self)
        self.meter = Meter()
        self.overall = self.deadline(self.seconds)
        self.overall.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self.closing = True
        self.meter.stop()
        self.halt()
        for process in self.processes:
            # One that hangs in a mount ends when that is forced off.
            with contextlib.suppress(subprocess.TimeoutExpired, OSError, ValueError):
                process.communicate(timeout=5)
        for path in reversed(self.mount_points):
            force_off(path)
        shutil.rmtree(self.top)
        Testbed.active.remove(self)
        if self.interrupted:
            raise KeyboardInterrupt
        self.overall.__exit__(*error)

    def halt(self) -> None:
        self.halted = True
        for process in list(self.processes):
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    @contextlib.contextmanager
    def deadline(self, seconds: float) -> Iterator[None]:
        """Raises Overdue if it passes, and then the test bed is of no more use."""
        expired = threading.Event()

        def expire() -> None:
            if not self.closing:
                expired.set()
                self.halt()

        timer = threading.Timer(seconds, expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        except Exception:
            if not expired.is_set():
                raise
        finally:
            timer.cancel()
        if expired.is_set():
            raise Overdue(seconds)

    def spawn(self, *words: object, **options: Any) -> Process:
        """In a session of its own, so that it can be ended along with its children."""
        verify(not self.halted, "the test bed has been halted")
        options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | {"cwd": self.top} | options
        process = subprocess.Popen([str(word) for word in words], start_new_session=True, **options)
        self.processes.append(process)
        return process

    def run(self, *words: object, **options: Any) -> str:
        process = self.spawn(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        output, errors = (text.decode(errors="replace").strip() for text in process.communicate())
        self.processes.remove(process)
        verify(process.returncode == 0, f"{' '.join(map(str, words))} ended with {process.returncode}: {errors[-300:]}")
        return output

    def shell(self, script: str, folder: Path, *arguments: object) -> str:
        """Free of the caller's settings, such as those for make and git, or a compiler cache on the path."""
        environment = {"PATH": os.defpath, "LC_ALL": "C", "HOME": str(self.top), "TMPDIR": str(self.top),
                       "GIT_CONFIG_NOSYSTEM": "1"}
        return self.run("sh", "-c", script, "sh", *arguments, cwd=folder, env=environment)

    def start(self, name: str, *words: object, ready: Callable[[], object], **options: Any) -> Process:
        """Starts a daemon, which the meter counts under that name. An OSError from ready() means not yet."""
        log = self.top / f"{name}.log"
        with log.open("wb") as output:
            process = self.spawn(*words, stdout=output, stderr=output, **options)
        self.meter.watch(name, process.pid)
        while process.poll() is None:
            with contextlib.suppress(OSError):
                if ready():
                    return process
            time.sleep(0.01)
        raise Failure(f"{name} does not start: {log.read_text(errors='replace').strip()[-300:]}")

    def folder(self, name: str) -> Path:
        path = self.root / name
        path.mkdir(exist_ok=True)
        return path

    def mount_point(self, name: str) -> Path:
        self.mount_points.append(self.folder(name))
        return self.mount_points[-1]

    def move_to_fresh_disk(self, size: int) -> None:
        self.root = Image(self, "disk", size).path


class Image:
    """A new ext4 on a loop device."""

    def __init__(self, testbed: Testbed, name: str, size: int) -> None:
        self.run, self.file, self.path = testbed.run, testbed.root / f"{name}.img", testbed.mount_point(name)
        self.run("truncate", "--size", size, self.file)
        self.run("mkfs.ext4", "-q", "-m0", "-Elazy_itable_init=0,lazy_journal_init=0", self.file)
        self.run("mount", "-o", "loop", self.file, self.path)

    def carry(self) -> None:
        """Leaves nothing of it in the kernel's memory."""
        self.run("umount", self.path)
        self.run("sync", self.file)
        self.run("dd", f"if={self.file}", "iflag=nocache", "count=0")
        self.run("mount", "-o", "loop", self.file, self.path)


class Link:
    """One client's path to a port on loopback, through shaper.c."""

    def __init__(self, testbed: Testbed, target_port: int) -> None:
        shaper = testbed.spawn(BUILD / "bench/shaper", target_port, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                               bufsize=0)
        assert shaper.stdin and shaper.stdout
        self.orders, self.answers = shaper.stdin, shaper.stdout
        self.port = self.answer()

    def answer(self) -> int:
        line = self.answers.readline()
        verify(bool(line), "the shaper has ended")
        return int(line)

    def shape(self, round_trip_ms: int, mbit: int) -> None:
        """A bandwidth of 0 is no limit."""
        self.orders.write(b"%d %d\n" % (round_trip_ms, mbit * 1_000_000 // 8))
        self.answer()

    def carried(self) -> int:
        """In bytes, both ways."""
        self.orders.write(b"\n")
        return self.answer()


def interrupt(number: int, frame: FrameType | None) -> None:
    for each in ENDING_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    for testbed in Testbed.active:
        testbed.interrupted = True
        testbed.halt()
    # One that is closing raises it once it is done.
    if not any(testbed.closing for testbed in Testbed.active):
        raise KeyboardInterrupt


def check_machine() -> None:
    verify(os.geteuid() == 0, "this mounts file systems, so run it as root")
    for program in "bluefs", "bench/shaper":
        verify((BUILD / program).exists(), f"{BUILD / program} is missing: run `make bench-programs`")


def run_program(main: Callable[[], bool]) -> NoReturn:
    """Exits with 0 if main() returns True."""
    for each in ENDING_SIGNALS:
        signal.signal(each, interrupt)
    try:
        sys.exit(0 if main() else 1)
    except (Failure, OSError) as failure:
        sys.exit(f"{Path(sys.argv[0]).name}: {failure}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
