"""A private folder for one test, which ends every process and mount that was started in it."""
import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

BLUEFS = Path(os.environ.get("BLUEFS", Path(__file__).resolve().parents[2] / "build/bluefs")).resolve()

# These only end a test that hangs. None is a promise about speed.
TEST_SECONDS = 180
STEP_SECONDS = 60

SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error:")


def until(condition, what):
    """Waits for condition() to hold. An OSError counts as not yet."""
    deadline = time.monotonic() + STEP_SECONDS
    while True:
        with contextlib.suppress(OSError):
            if result := condition():
                return result
        if time.monotonic() > deadline:
            raise AssertionError(f"it never came true that {what}")
        time.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def mounts():
    """Each mount point, with the minor number of its device."""
    table = {}
    for fields in map(bytes.split, Path("/proc/self/mountinfo").read_bytes().splitlines()):
        path = re.sub(rb"\\([0-7]{3})", lambda escape: bytes([int(escape[1], 8)]), fields[4])
        table[Path(os.fsdecode(path))] = int(fields[2].split(b":")[1])
    return table


def environment_of(pid):
    try:
        return Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
    except OSError:
        return []


class Lab:
    def __init__(self):
        self.root = Path(tempfile.mkdtemp(prefix="bluefs-test-")).resolve()
        self.root.chmod(0o755)
        self.processes = []
        self.last_words = ""
        self.expired = False
        reports = f"log_path={self.root}/sanitizer"
        self.environment = os.environ | {
            "HOME": str(self.folder("user")),
            "BLUEFS_HOME": str(self.root / "home"),
            "BLUEFS_TEST_LAB": str(self.root),
            "ASAN_OPTIONS": f"{os.environ.get('ASAN_OPTIONS', '')}:{reports}",
            "UBSAN_OPTIONS": f"{os.environ.get('UBSAN_OPTIONS', '')}:{reports}",
        }
        # A call that hangs in a mount takes no signal, so another thread has to pull the mount from under it.
        self.watchdog = threading.Timer(TEST_SECONDS, self.expire)
        self.watchdog.daemon = True
        self.watchdog.start()

    def folder(self, name):
        path = self.root / name
        path.mkdir(parents=True, exist_ok=True)
        return path

    def spawn(self, log, *words, environment=None, **options):
        with open(self.root / f"{log}.log", "ab") as output:
            options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output, "cwd": self.root} | options
            process = subprocess.Popen([str(word) for word in words], env=self.environment | (environment or {}),
                                       **options)
        self.processes.append(process)
        return process

    def run(self, *words, check=True, **options):
        # To files: a daemon that inherited a pipe would keep it open.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            process = self.spawn("commands", *words, stdout=out, stderr=err, **options)
            status = process.wait(STEP_SECONDS)
            texts = [os.pread(file.fileno(), 1 << 20, 0).decode(errors="replace") for file in (out, err)]
        if (check and status != 0) or SANITIZER_REPORT.search(texts[1]):
            raise AssertionError(f"{' '.join(process.args)[-300:]} ended with {status}: {texts[1] or texts[0]}")
        return subprocess.CompletedProcess(process.args, status, *texts)

    def pids(self):
        """Of all that was started here, daemons that have left their parents included."""
        mark = os.fsencode(f"BLUEFS_TEST_LAB={self.root}")
        return [int(name) for name in os.listdir("/proc") if name.isdigit() and mark in environment_of(name)]

    def expire(self):
        self.expired = True
        self.clear()

    def clear(self):
        for pid in self.pids():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        for path, device in mounts().items():
            if self.root in path.parents:
                with contextlib.suppress(OSError):
                    Path(f"/sys/fs/fuse/connections/{device}/abort").write_text("1")
                command = ["umount", "-flc"] if os.geteuid() == 0 else ["fusermount3", "-uz"]
                subprocess.run([*command, path], capture_output=True, timeout=STEP_SECONDS)

    def close(self):
        """Fails if the test ran out of time, or a sanitizer has spoken."""
        self.watchdog.cancel()
        self.clear()
        for process in self.processes:
            process.wait(STEP_SECONDS)

        paths = sorted(path for pattern in ("**/*.log", "**/log", "sanitizer.*") for path in self.root.glob(pattern))
        logs = {path.relative_to(self.root): path.read_text(errors="replace")
                for path in paths if path.is_file() and path.parent.name != "log"}
        self.last_words = "\n".join(f"[{name}] {line}" for name, log in logs.items() for line in log.splitlines()[-5:])
        if os.environ.get("KEEP"):
            print(f"kept {self.root}")
        else:
            shutil.rmtree(self.root)

        for name, log in logs.items():
            if report := SANITIZER_REPORT.search(log):
                raise AssertionError(f"a sanitizer reports in {name}:\n{log[max(report.start() - 80, 0):][:8000]}")
        if self.expired:
            raise AssertionError(f"no end within {TEST_SECONDS} s")
