"""A server, clients and sticks in a scratch folder, driven through the command line."""
import contextlib
import subprocess
import tempfile
import time
from pathlib import Path

from link import Link

# These only end a run that hangs.
STEP_SECONDS = 900
STOP_SECONDS = 30


class Failure(Exception):
    pass


def run(*words: object) -> bytes:
    command = [str(word) for word in words]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=STEP_SECONDS)
    if result.returncode != 0:
        raise Failure(f"{' '.join(command)} ended with {result.returncode}: {result.stderr.decode().strip()}")
    return result.stdout


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.communicate(timeout=STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Testbed(contextlib.ExitStack):
    """Has a running server, and ends all that was started in it."""

    def __init__(self, bluefs: Path) -> None:
        super().__init__()
        self.bluefs = bluefs
        self.root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bluefs-bench-"))).resolve()
        self.server = self.root / "server"
        output = self.spawn(bluefs, "server", "run", self.server, "--listen", "127.0.0.1:0").stdout
        if not output or not (announcement := output.readline()):
            self.close()
            raise Failure("the server does not start")
        self.port = int(announcement.rpartition(b":")[2])

    def spawn(self, *words: object) -> subprocess.Popen[bytes]:
        process = subprocess.Popen([str(word) for word in words], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                                   stderr=subprocess.DEVNULL)
        self.callback(stop, process)
        return process

    def mount_point(self, name: str) -> Path:
        path = self.root / name
        path.mkdir()
        self.callback(lambda: subprocess.run(["umount", "-lc", path], capture_output=True))
        return path


class Client:
    """It has joined and is mounted, and attaches sticks only when asked. client("sync") runs a command."""

    def __init__(self, testbed: Testbed, name: str) -> None:
        self.command = ("env", f"BLUEFS_HOME={testbed.root / f'{name}-home'}", testbed.bluefs)
        self.path = testbed.mount_point(name)
        self.link = Link(testbed.port)
        testbed.callback(self.link.close)

        invitation = run(testbed.bluefs, "server", "invite", testbed.server, "--address", f"127.0.0.1:{self.link.port}")
        self("join", invitation.decode().strip(), "--name", name)
        daemon = testbed.spawn(*self.command, "mount", self.path, "--foreground", "--no-hotplug")
        deadline = time.monotonic() + STEP_SECONDS
        while not self.path.is_mount():
            if daemon.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{name} does not mount")
            time.sleep(0.01)
        self.sync()

    def __call__(self, *words: object) -> bytes:
        return run(*self.command, *words)

    def sync(self) -> None:
        self("sync", "--timeout", STEP_SECONDS)


class Stick:
    """An ext4 image on a loop device."""

    def __init__(self, testbed: Testbed, size: str) -> None:
        self.image, self.path = testbed.root / "stick.img", testbed.mount_point("stick")
        run("truncate", "--size", size, self.image)
        run("mkfs.ext4", "-q", "-m0", "-Elazy_itable_init=0,lazy_journal_init=0", self.image)
        run("mount", "-o", "loop", self.image, self.path)

    def carry(self) -> None:
        """Leaves nothing of it in the kernel's memory."""
        run("umount", self.path)
        run("sync", self.image)
        run("dd", f"if={self.image}", "iflag=nocache", "count=0")
        run("mount", "-o", "loop", self.image, self.path)
