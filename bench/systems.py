"""What all file systems under test have in common, and the local disk, which is their floor."""
import os
import socket
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

from testbed import Link, Testbed, is_mounted

SERVER = "server"


class Shape(NamedTuple):
    round_trip_ms: int = 0
    mbit: int = 0


class Machine(ABC):
    """Where a user works."""

    path: Path

    @abstractmethod
    def sync(self) -> None:
        """Returns once the server's disk holds all that was written here."""

    @abstractmethod
    def remount(self) -> None:
        """Loses what the mount has in memory, and keeps its cache on disk."""

    @abstractmethod
    def carried(self) -> int:
        """The bytes that have crossed its link."""


class System(ABC):
    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed

    @abstractmethod
    def machine(self, name: str, shape: Shape) -> Machine:
        """A new one, with empty caches."""


class LocalDisk(System, Machine):
    def __init__(self, testbed: Testbed) -> None:
        super().__init__(testbed)
        self.path = testbed.folder("local")

    def machine(self, name: str, shape: Shape) -> Machine:
        return self

    def sync(self) -> None:
        self.testbed.run("sync", "--file-system", self.path)

    def remount(self) -> None:
        pass

    def carried(self) -> int:
        return 0


class FuseMachine(Machine):
    """A daemon behind a link of its own. The test bed's meter knows it by the machine's name."""

    def __init__(self, testbed: Testbed, name: str, server_port: int, shape: Shape) -> None:
        self.testbed, self.name, self.path = testbed, name, testbed.mount_point(name)
        self.link = Link(testbed, server_port)
        self.link.shape(*shape)

    @abstractmethod
    def mount(self) -> None:
        """Calls start_daemon()."""

    def start_daemon(self, *words: object, **options: Any) -> None:
        self.daemon = self.testbed.start(self.name, *words, **options,
                                         ready=lambda: is_mounted(self.path) and os.statvfs(self.path))

    def stop_daemon(self) -> None:
        self.testbed.run("umount", self.path)

    def unmount(self) -> None:
        self.testbed.meter.sample()
        self.stop_daemon()
        # Until it is reaped, it still shows what its last work has cost.
        os.waitid(os.P_PID, self.daemon.pid, os.WEXITED | os.WNOWAIT)
        self.testbed.meter.sample()
        self.daemon.wait()

    def remount(self) -> None:
        self.unmount()
        self.mount()

    def carried(self) -> int:
        return self.link.carried()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
