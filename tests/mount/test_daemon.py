"""The daemon as a process: a busy mount, its own server, and its log."""
import os
import signal
import socket

from lab import until
from rig import MIB, Case, needs_fuse


@needs_fuse
class Daemon(Case):
    def setUp(self):
        super().setUp()
        self.solo = self.stranger("solo")
        self.assertEqual(self.solo("up", self.solo.path).stderr, "")
        (self.solo / "note").write_text("kept")

    def test_up_again_changes_nothing(self):
        pid = self.solo.status()["pid"]
        self.assertIn("already up", self.solo("up", self.solo.path).stdout)
        self.assert_refused(self.solo("up", self.lab.root / "elsewhere", check=False), "already mounted")
        self.assertEqual(self.solo.status()["pid"], pid)

    def test_a_busy_mount_stays_unless_forced(self):
        user = self.lab.spawn("user", "sleep", "infinity", cwd=self.solo.path)
        self.assert_refused(self.solo("unmount", check=False), f"in use by sleep .pid {user.pid}")
        self.assertEqual((self.solo / "note").read_text(), "kept")
        self.solo("unmount", "--force")
        self.assertFalse(self.solo.is_mounted())

    def test_a_killed_daemon_takes_its_server_along(self):
        os.kill(self.solo.status()["pid"], signal.SIGKILL)
        self.assertIn("dead", self.solo("unmount").stdout)
        until(lambda: not self.lab.pids(), "the server has ended")
        self.solo("up", self.solo.path)
        self.assertEqual((self.solo / "note").read_text(), "kept")

    def test_an_unmount_from_outside_ends_both(self):
        self.lab.run("fusermount3", "-u", self.solo.path)
        until(lambda: not self.lab.pids(), "daemon and server have ended")
        self.assertRegex((self.solo.home / "log").read_text(), "unmounted\n")

    def test_the_server_keeps_its_port_unless_that_is_taken(self):
        address = self.solo.status()["listen"]
        self.solo("unmount")
        self.solo("up", self.solo.path)
        self.assertEqual(self.solo.status()["listen"], address)

        self.solo("unmount")
        with socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))):
            self.solo("up", self.solo.path)
        self.assertNotEqual(self.solo.status()["listen"], address)
        self.solo.sync()

    def test_the_log_is_bounded(self):
        log = self.solo.home / "log"
        for _ in range(2):
            with open(log, "a") as file:
                file.write("\n" * (MIB + 1))
            until(lambda: log.stat().st_size < MIB, "the log begins anew")
            self.solo.status()
        self.assertEqual(sorted(path.name for path in self.solo.home.glob("log*")), ["log", "log.old"])
