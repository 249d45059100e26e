"""The commands that say what is kept on a device, and whether it is all there."""
import fcntl
import json
import os
import pty
import shutil
import signal
import struct
import termios

from lab import BLUEFS, until
from rig import KIB, MIB, fill, needs_fuse, settle, snapshot
from stick import StickCase


@needs_fuse
class Affinity(StickCase):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")
        self.expected = fill(self.a / "work", 4, 100 * KIB)
        settle(self.a, self.b)

    def where(self, path="work"):
        return json.loads(self.b("where", self.b / path, "--json").stdout)

    def rules(self):
        return json.loads(self.b("affinity", "list", "--json").stdout)

    def test_where_tells_how_much_each_device_has(self):
        (self.b / "work/file-0").read_bytes()
        self.b.sync()
        where = self.where()
        self.assertEqual({each["name"]: (each["bytes"], each["whole"]) for each in where["devices"]},
                         {"server": (400 * KIB, True), "local": (100 * KIB, False)})
        self.assertLessEqual({"path": "work", "files": 4, "offline_from": None}.items(), where.items())
        self.assertEqual(self.where("work/file-1")["first"], "server")
        self.assertRegex(self.b("where", "work", cwd=self.b.path).stdout, r"(?s)local +100 KiB \(25%\).*No cache has")

    def test_what_is_called_whole_can_be_read_offline(self):
        self.b("affinity", "add", self.b / "work")
        self.assertEqual(self.where()["offline_from"], "local")
        self.assertEqual(self.rules(), [{"device": "local", "attached": True, "path": "work", "whole": True,
                                         "files": 4, "bytes": 400 * KIB, "held_bytes": 400 * KIB}])
        self.b("offline")
        self.b.remount()
        self.assertEqual(snapshot(self.b / "work"), self.expected)

    def test_where_relies_on_the_cache_that_cannot_evict_it(self):
        self.add(self.b, self.lab.folder("stick"))
        snapshot(self.b / "work")
        self.b.sync()
        self.assertEqual(self.where()["offline_from"], "local")
        self.b("affinity", "add", self.b / "work", "--device", "stick")
        self.assertEqual(self.where()["offline_from"], "stick")

    def test_what_is_called_whole_is_not_left_in_the_queue_of_a_stick(self):
        folder, pulled = self.lab.folder("stick"), self.lab.root / "pulled"
        self.add(self.b, folder)
        self.b("device", "set", "stick", "delay=1h")
        self.b("affinity", "add", self.b / "work", "--device", "stick")
        fill(self.b / "work/later", 2, 100 * KIB)
        self.b("device", "flush", "server")
        until(lambda: self.rules()[0]["whole"], "the stick is said to have all")
        shutil.copytree(folder, pulled)
        self.assert_carries(pulled, "work", snapshot(self.b / "work"))

    def test_where_counts_what_is_not_sent(self):
        self.b("offline")
        (self.b / "note").write_bytes(bytes(range(100)))
        self.assertLessEqual({"unsent_bytes": 100, "first": "local"}.items(), self.where("note").items())

    def test_what_is_made_or_moved_in_later_is_fetched(self):
        self.b("affinity", "add", self.b / "work")
        fill(self.a / "elsewhere", 2, 100 * KIB)
        self.a.sync()
        (self.a / "elsewhere").rename(self.a / "work/moved")
        fill(self.a / "work/made", 2, 100 * KIB)
        settle(self.a, self.b)
        self.b("offline")
        self.assertEqual(snapshot(self.b / "work"), snapshot(self.a / "work"))

    def test_a_rename_that_is_not_sent_takes_the_affinity_along(self):
        self.b("affinity", "add", self.b / "work")
        self.b("offline")
        (self.b / "work").rename(self.b / "first")
        self.assertEqual([(rule["path"], rule["whole"]) for rule in self.rules()], [("first", True)])
        (self.b / "first").rename(self.b / "second")
        self.assertTrue(self.where("second")["devices"][0]["affinity"])

        (self.b / "second").rename(self.b / "third")
        (self.b / "second").mkdir()
        self.b("affinity", "add", self.b / "second")
        (self.b / "third").rename(self.b / "fourth")
        self.b("affinity", "remove", self.b / "fourth")
        self.assertEqual([rule["path"] for rule in self.rules()], ["second"])

    def test_a_size_must_leave_room_for_the_affinity_as_it_is_now(self):
        folder = self.lab.folder("stick")
        self.add(self.b, folder)
        self.b("affinity", "add", self.b / "work", "--device", "stick")
        fill(self.b / "work", 20, 100 * KIB)
        self.b.sync()
        self.assert_refused(self.b("device", "set", "stick", "size=2005KiB", check=False), "its affinity takes")
        self.b("device", "set", "stick", "size=2200KiB")
        self.b.sync()
        self.assertTrue(self.rules()[0]["whole"])

    def test_an_add_that_was_offline_completes_by_itself(self):
        os.listdir(self.b / "work")
        self.b("offline")
        self.assert_refused(self.b("affinity", "add", self.b / "work", check=False), "400 KiB of it is missing")
        self.assertRegex(self.b("affinity", "list").stdout, "local +none +400 KiB +/work")
        self.b("online")
        until(lambda: self.rules()[0]["whole"], "all is fetched")

    def test_what_cannot_fit_is_refused_with_what_is_missing(self):
        fill(self.a / "bulk", 6, MIB)
        settle(self.a, self.b)
        self.b("device", "set", "local", "size=4M")
        result = self.b("affinity", "add", self.b / "bulk", self.b / "work", check=False)
        self.assert_refused(result, r"/bulk does not fit.* [\d.]+ MiB of room is missing")
        self.assertEqual([rule["path"] for rule in self.rules()], ["work"])

    def test_sync_names_the_device_that_its_affinity_has_outgrown(self):
        self.b("device", "set", "local", "size=4M")
        self.b("affinity", "add", self.b / "work")
        fill(self.a / "work/bulk", 6, MIB)
        self.a.sync()
        self.assert_refused(self.b("sync", check=False), '"local"')
        self.assertIn(self.b.device("local")["trouble"], self.b("status").stdout)

    def test_removing(self):
        self.b("affinity", "add", self.b / "work")
        self.assert_refused(self.b("affinity", "remove", self.b / "work/file-0", check=False), "from the folder /work")
        self.b("affinity", "remove", self.b / "work")
        self.assert_refused(self.b("affinity", "remove", self.b / "work", check=False), "has no affinity")
        self.assertEqual(self.rules(), [])

    def test_the_list_has_devices_that_are_away_and_paths_that_are_gone(self):
        self.add(self.b, self.lab.folder("stick"))
        for device in "local", "stick":
            self.b("affinity", "add", self.b / "work/file-0", "--device", device)
        self.b("device", "detach", "stick")
        (self.b / "work/file-0").unlink()
        self.assertEqual([(rule["attached"], rule["whole"]) for rule in self.rules()], [(True, None), (False, None)])
        self.assertRegex(self.b("affinity", "list").stdout, "local +path not found .*\nstick +detached")

    def test_any_name_stays_text(self):
        name = os.fsdecode(b"caf\xe9 \x1b[2J")
        (self.b / name).write_text("odd")
        self.b("affinity", "add", self.b / name)
        self.assertEqual(self.rules()[0]["path_hex"], os.fsencode(name).hex())
        for words in ("affinity", "list"), ("where", self.b / name):
            self.assertIn("/caf\\xe9 \\x1b[2J", self.b(*words).stdout)

    def test_bad_paths_and_devices(self):
        for cause, *words in (("outside the mount", "where", self.lab.root), ("cannot find", "where", self.b / "no"),
                              ("cannot find", "affinity", "add", self.b / "no"),
                              ("no device", "affinity", "add", self.b / "work", "--device", "nothing"),
                              ("holds everything", "affinity", "add", self.b / "work", "--device", "server")):
            self.assert_refused(self.b(*words, check=False), cause)

    def test_a_terminal_sees_progress_and_an_interrupted_add_goes_on(self):
        self.assertEqual(self.where()["files"], 4)
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 30, 0, 0))
        self.server.process.send_signal(signal.SIGSTOP)
        try:
            adding = self.lab.spawn("adding", BLUEFS, "affinity", "add", self.b / "work", stderr=terminal,
                                    environment={"BLUEFS_HOME": str(self.b.home)})
            os.close(terminal)
            line = os.read(screen, 100).split(b"\r\033[K")[1]
            self.assertIn(b"local", line)
            self.assertLess(len(line), 30, "a line that wraps cannot be erased")
            adding.terminate()
            adding.wait()
        finally:
            self.server.process.send_signal(signal.SIGCONT)
        until(lambda: self.rules()[0]["whole"], "all is fetched")
