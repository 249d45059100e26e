"""The daemon as a process: a busy mount, its own server, its log, and an end or a join that is cut short."""
import os
import signal
import socket
import subprocess

from lab import BLUEFS, STEP_SECONDS, until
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

    def test_a_home_cannot_lie_in_a_mount(self):
        inner = self.stranger("inner")
        inner.home = self.solo / "state/home"
        self.assert_refused(inner("up", inner.path, check=False), "lies in a BlueFS mount")
        self.assertEqual(os.listdir(self.solo.path), ["note"])

    def test_a_server_that_cannot_listen_leaves_no_folder(self):
        other, taken = self.stranger("other"), self.solo.status()["listen"]
        self.assert_refused(other("up", other.path, "--listen", taken, check=False), "in use")
        self.assert_refused(other("server", "run", other.home / "server", "--listen", taken, check=False), "in use")
        self.assertFalse((other.home / "server").exists())

    def test_the_log_is_bounded(self):
        log = self.solo.home / "log"
        for _ in range(2):
            with open(log, "a") as file:
                file.write("\n" * (MIB + 1))
            until(lambda: log.stat().st_size < MIB, "the log begins anew")
            self.solo.status()
        self.assertEqual(sorted(path.name for path in self.solo.home.glob("log*")), ["log", "log.old"])


@needs_fuse
class CutShort(Case):
    def test_interrupting_unmount_leaves_the_rest_in_the_journal(self):
        a = self.mounted("a")
        a.sync()
        os.listdir(a.path)
        a.relay.stall()
        (a / "note").write_text("kept")
        unmount = self.lab.spawn("unmount", BLUEFS, "unmount", environment={"BLUEFS_HOME": str(a.home)},
                                 stdout=subprocess.PIPE, text=True)
        with unmount.stdout as output:
            self.assertIn("Sending", output.readline())
            unmount.send_signal(signal.SIGINT)
        self.assertEqual(a.process.wait(STEP_SECONDS), 0)

        a.relay.heal()
        a.mount()
        a.sync()
        self.assertEqual((self.mounted("b") / "note").read_text(), "kept")

    def test_a_join_whose_answer_was_not_kept_can_be_repeated(self):
        a, invitation = self.stranger("a"), self.server.invite()
        self.server.process.send_signal(signal.SIGSTOP)
        join = self.lab.spawn("join", BLUEFS, "join", invitation, environment={"BLUEFS_HOME": str(a.home)})
        before_the_answer = until((a.home / "membership").read_bytes, "the key is kept")
        self.server.process.send_signal(signal.SIGCONT)
        self.assertEqual(join.wait(STEP_SECONDS), 0)

        (a.home / "membership").write_bytes(before_the_answer)
        a("join", invitation)
        a.mount()
        a.sync()
        self.assertEqual(len(self.server.admin("clients").stdout.splitlines()), 2)
