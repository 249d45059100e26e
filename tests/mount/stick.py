"""Real file systems in image files, which are plugged in, ejected and pulled out as sticks are."""
import contextlib
import fcntl
import os
import shutil
import signal
import struct
import unittest
from pathlib import Path

from lab import mounts, until
from rig import MIB, Case, may_mount, snapshot

EXT4_IOC_SHUTDOWN, WITHOUT_LOG_FLUSH = 0x8004587D, 2
FORMATS = {"ext4": ("mkfs.ext4", "-q", "-m0"), "exfat": ("mkfs.exfat",), "vfat": ("mkfs.vfat", "-F32")}
FUSE_DRIVERS = {"exfat": "mount.exfat-fuse", "vfat": "fusefat"}


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            raise unittest.SkipTest(f"{program} is not installed")


class Stick:
    """It is plugged in from the start. Its loop device frees itself when it is unmounted."""

    def __init__(self, lab, name, kind="ext4", size=64 * MIB):
        if os.geteuid() != 0 or not may_mount() or not os.path.exists("/dev/loop-control"):
            raise unittest.SkipTest("this needs root and loop devices")
        require(FORMATS[kind][0])
        self.lab, self.kind = lab, kind
        self.image, self.path = lab.root / f"{name}.img", lab.folder(name)
        self.loop = self.driver = None
        with open(self.image, "wb") as image:
            image.truncate(size)
        lab.run(*FORMATS[kind], self.image)
        self.plug()

    def __truediv__(self, name):
        return self.path / name

    def plug(self, path=None):
        self.path = path or self.path
        self.loop = Path(self.lab.run("losetup", "--find", "--show", self.image).stdout.strip())
        try:
            self.mount()
        finally:
            self.lab.run("losetup", "--detach", self.loop)

    def mount(self):
        if self.kind == "ext4":
            self.lab.run("mount", self.loop, self.path)
        elif self.kind == "exfat":
            self.mount_by_fuse()
        elif self.lab.run("mount", "-t", self.kind, self.loop, self.path, check=False).returncode != 0:
            self.mount_by_fuse("-o", "rw+")

    def mount_by_fuse(self, *options):
        require(FUSE_DRIVERS[self.kind])
        self.lab.run(FUSE_DRIVERS[self.kind], *options, self.loop, self.path)
        self.driver = until(lambda: next(filter(self.is_served_by, self.lab.pids()), None), "the driver runs")

    def is_served_by(self, pid):
        return os.fsencode(self.loop) in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")

    def eject(self):
        """As the desktop does it. Any daemon on the machine may be taking a look at a new mount just then."""
        until(lambda: self.lab.run("umount", self.path, check=False).returncode == 0, "nothing holds the stick open")
        until(lambda: self.driver not in self.lab.pids(), "its driver has ended")

    def yank(self):
        """From now on its I/O fails, and what had not reached the medium is lost."""
        assert self.kind == "ext4" and self.path in mounts()
        descriptor = os.open(self.path, os.O_RDONLY)
        fcntl.ioctl(descriptor, EXT4_IOC_SHUTDOWN, struct.pack("I", WITHOUT_LOG_FLUSH))
        os.close(descriptor)
        pulled = self.image.with_suffix(".pulled")
        self.lab.run("cp", "--sparse=always", self.image, pulled)
        self.lab.run("umount", "-lc", self.path)
        pulled.replace(self.image)

    def remount(self, options):
        until(lambda: self.lab.run("mount", "-o", f"remount,{options}", self.path, check=False).returncode == 0,
              f"the stick is mounted {options}")

    @contextlib.contextmanager
    def hanging(self):
        os.kill(self.driver, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.driver, signal.SIGCONT)


def is_attached(client, name="stick"):
    return any(device["name"] == name and device["attached"] for device in client.status()["devices"])


def await_attached(client, name="stick"):
    until(lambda: is_attached(client, name), f"{name} is attached to {client.name}")


def await_detached(client, name="stick"):
    until(lambda: not is_attached(client, name), f"{name} is detached from {client.name}")


class StickCase(Case):
    def add(self, client, folder, *flags, name="stick"):
        folder.mkdir(parents=True, exist_ok=True)
        client("device", "add", folder, "--name", name, "--size", "24M", *flags)

    def assert_carries(self, folder, path, expected):
        """The detached device in folder alone gives a new machine what is expected at path."""
        traveller = self.joined("traveller")
        traveller.mount("--no-hotplug")
        traveller("offline")
        traveller("device", "attach", folder)
        self.assertEqual(snapshot(traveller / path), expected)
