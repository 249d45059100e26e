"""up, mount, status, sync and unmount."""
import os

from lab import BLUEFS, STEP_SECONDS, free_port, until
from rig import KIB, Case, fill, needs_fuse, snapshot


@needs_fuse
class Up(Case):
    def test_one_command_gives_a_folder_that_keeps_its_data(self):
        solo = self.stranger("solo")
        solo.path = self.lab.root / "not there yet/My Files, $HOME"
        told = solo("up", solo.path).stdout
        for hint in (str(solo.path), "invite", "unmount"):
            self.assertIn(hint, told)
        expected = fill(solo / "notes", 10, 10 * KIB)

        solo("unmount")
        self.assertEqual((solo.is_mounted(), os.listdir(solo.path)), (False, []))
        until(lambda: not self.lab.pids(), "daemon and server have ended")
        solo("up", solo.path)
        self.assertEqual(snapshot(solo / "notes"), expected)

    def test_a_second_machine_joins_the_embedded_server(self):
        first, address = self.stranger("first"), f"127.0.0.1:{free_port()}"
        first("up", first.path, "--listen", address)
        (first / "hello").write_text("from the first")
        first.sync()

        second = self.stranger("second")
        second("join", self.lab.run(BLUEFS, "server", "invite", first.home / "server").stdout.strip())
        second("mount", second.path)
        self.assertEqual((second / "hello").read_text(), "from the first")

    def test_a_home_may_be_longer_than_a_socket_address(self):
        solo = self.stranger("solo")
        solo.home = self.lab.folder("long " * 40) / "home"
        solo("up", solo.path)
        self.assertEqual(solo.status()["mountpoint"], str(solo.path))


@needs_fuse
class Mount(Case):
    def test_status_describes_the_daemon(self):
        a = self.mounted("a")
        (a / "file").write_bytes(os.urandom(KIB))
        a.sync()
        status = a.status()
        expected = {"pid": a.process.pid, "mountpoint": str(a.path), "connected": True, "pending_ops": 0,
                    "pending_bytes": 0}
        self.assertEqual({key: status[key] for key in expected}, expected)
        self.assertEqual(sorted((device["name"], device["attached"]) for device in status["devices"]),
                         [("local", True), ("server", True)])
        self.assertIn(str(a.path), a().stdout)
        a.unmount()
        self.assertEqual(a("status", check=False).returncode, 1)

    def test_unmount_sends_what_is_pending(self):
        a = self.mounted("a")
        (a / "last").write_text("words")
        a.unmount()
        self.assertEqual((self.mounted("b") / "last").read_text(), "words")

    def test_with_no_server_sync_fails_and_unmount_keeps_the_work(self):
        a = self.mounted("a")
        os.listdir(a.path)
        a.relay.cut()
        (a / "unsent").write_text("words")
        self.assert_refused(a("sync", "--timeout", 1, check=False), "server")
        result = a.unmount()
        self.assertIn("journal", result.stdout + result.stderr)

        a.relay.heal()
        a.mount()
        a.sync()
        self.assertEqual((self.mounted("b") / "unsent").read_text(), "words")

    def test_mount_clears_its_own_dead_mount(self):
        a = self.mounted("a")
        (a / "file").write_text("text")
        a.kill()
        self.assertTrue(a.is_mounted())
        a("mount", a.path)
        self.assertEqual((a / "file").read_text(), "text")
        a("unmount")
        self.assertFalse(a.is_mounted())

    def test_a_daemon_that_is_told_to_end_unmounts(self):
        a = self.mounted("a")
        (a / "file").write_text("text")
        a.process.terminate()
        self.assertEqual((a.process.wait(STEP_SECONDS), a.is_mounted()), (0, False))
        a.mount()
        self.assertEqual((a / "file").read_text(), "text")
