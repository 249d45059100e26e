"""Servers and clients on one machine, driven through the command line alone."""
import contextlib
import ctypes
import errno
import functools
import hashlib
import json
import os
import shutil
import stat
import subprocess
import unittest
from pathlib import Path

from lab import BLUEFS, STEP_SECONDS, Lab, mounts, until
from relay import Relay

KIB, MIB = 1 << 10, 1 << 20
NOBODY = 65534
CAP_SYS_ADMIN = 21

libc = ctypes.CDLL(None, use_errno=True)


def may_mount():
    capabilities = Path("/proc/self/status").read_text().split("CapBnd:")[1].split()[0]
    return bool(int(capabilities, 16) >> CAP_SYS_ADMIN & 1)


@functools.cache
def why_no_fuse():
    try:
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except OSError as error:
        return f"/dev/fuse cannot be opened: {error.strerror}"
    if not may_mount():
        return "this container may not mount"
    if os.geteuid() != 0 and not shutil.which("fusermount3"):
        return "fusermount3 is not installed"
    return None


needs_fuse = unittest.skipIf(why_no_fuse(), why_no_fuse())
needs_root = unittest.skipIf(os.geteuid() != 0, "this needs root")


def call_libc(name, *arguments):
    """For the calls that Python lacks."""
    if getattr(libc, name)(*arguments) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def reraise(error):
    raise error


def snapshot(root):
    """Every name under root, with its type, permissions and content."""
    found = {}
    for folder, folders, files in os.walk(root, onerror=reraise):
        for path in (Path(folder, name) for name in folders + files):
            mode = path.lstat().st_mode
            content = (os.readlink(path) if stat.S_ISLNK(mode) else
                       hashlib.sha256(path.read_bytes()).hexdigest() if stat.S_ISREG(mode) else None)
            found[str(path.relative_to(root))] = (mode, content)
    return found


def fill(folder, count, size):
    """Writes files of noise, and returns the folder's snapshot."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        (folder / f"file-{number}").write_bytes(os.urandom(size))
    return snapshot(folder)


def settle(*clients):
    """Each client sends its changes, in this order; then each learns the others'."""
    for client in clients + clients[:-1]:
        client.sync()


class Server:
    def __init__(self, lab, name="server"):
        self.lab, self.name, self.folder = lab, name, lab.root / name
        self.port = 0
        self.start()

    def start(self):
        """On the port that it had before, or at first on any."""
        self.process = self.lab.spawn(self.name, BLUEFS, "server", "run", self.folder,
                                      "--listen", f"127.0.0.1:{self.port}", stdout=subprocess.PIPE, text=True)
        with self.process.stdout as output:
            announcement = output.readline()
        assert announcement.startswith("Listening on "), "the server does not start"
        self.port = int(announcement.rpartition(":")[2])

    def stop(self):
        if self.process:
            process, self.process = self.process, None
            process.terminate()
            assert process.wait(STEP_SECONDS) == 0, f"the server ended with {process.returncode}"

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def admin(self, verb, *words, **options):
        return self.lab.run(BLUEFS, "server", verb, self.folder, *words, **options)

    def invite(self, *flags, port=None):
        return self.admin("invite", "--address", f"127.0.0.1:{port or self.port}", *flags).stdout.strip()


class Client:
    """client("sync") runs a command, and client / "a/b" is a path in its mount."""

    def __init__(self, lab, name):
        self.lab, self.name = lab, name
        self.home, self.path = lab.root / f"{name}-home", lab.folder(name)
        self.process = self.relay = None

    def __call__(self, *words, environment=None, **options):
        return self.lab.run(BLUEFS, *words, environment={"BLUEFS_HOME": str(self.home)} | (environment or {}),
                            **options)

    def __truediv__(self, name):
        return self.path / name

    def is_mounted(self):
        return self.path in mounts()

    def mount(self, *flags, environment=None):
        self.process = self.lab.spawn(self.name, BLUEFS, "mount", self.path, "--foreground", *flags,
                                      environment={"BLUEFS_HOME": str(self.home)} | (environment or {}))
        until(lambda: self.process.poll() is not None or self.is_mounted() and os.statvfs(self.path),
              f"{self.name} is mounted")
        assert self.process.poll() is None, f"{self.name} does not mount"

    def unmount(self):
        process, self.process = self.process, None
        result = self("unmount")
        assert process.wait(STEP_SECONDS) == 0, f"the daemon of {self.name} ended with {process.returncode}"
        return result

    def remount(self, *flags):
        """Empties the kernel's memory and the daemon's."""
        self.unmount()
        self.mount(*flags)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def stop(self):
        """Cleanly, so that a daemon that has crashed or leaked fails the test."""
        if self.process:
            self.unmount()
        elif self.is_mounted():
            self("unmount", check=False)

    def sync(self):
        self("sync", "--timeout", STEP_SECONDS - 10)

    def status(self):
        return json.loads(self("status", "--json").stdout)

    def device(self, name):
        return next(device for device in self.status()["devices"] if device["name"] == name)


class Case(unittest.TestCase):
    """Each test has a lab of its own."""
    relay_class = Relay

    def setUp(self):
        self.addCleanup(os.umask, os.umask(0o022))
        self.lab = Lab()
        self.addCleanup(self.lab.close)

    @functools.cached_property
    def server(self):
        server = Server(self.lab)
        self.addCleanup(server.stop)
        return server

    def stranger(self, name):
        """A client that has not joined."""
        client = Client(self.lab, name)
        self.addCleanup(client.stop)
        return client

    def joined(self, name, *invite_flags):
        relay = self.relay_class(self.server.port)
        self.addCleanup(relay.close)
        client = self.stranger(name)
        client.relay = relay
        client("join", self.server.invite(*invite_flags, port=relay.port), "--name", name)
        return client

    def mounted(self, name, *invite_flags):
        client = self.joined(name, *invite_flags)
        client.mount()
        return client

    def open(self, path, flags=os.O_RDONLY):
        """A descriptor that lasts until the test ends."""
        descriptor = os.open(path, flags, 0o644)
        self.addCleanup(os.close, descriptor)
        return descriptor

    @contextlib.contextmanager
    def assert_errno(self, *expected):
        with self.assertRaises(OSError) as caught:
            yield
        self.assertIn(errno.errorcode[caught.exception.errno], [errno.errorcode[each] for each in expected])

    def assert_refused(self, result, cause, status=1):
        """One line, which matches the pattern cause and goes on to a remedy."""
        self.assertEqual(result.returncode, status, result.stderr)
        self.assertEqual(len(result.stderr.splitlines()), 1, result.stderr)
        self.assertRegex(result.stderr, f"(?i)({cause}).*[;:] \\S+")
