"""Sticks that hang, fill up or turn read-only are passed over, and used again when they recover."""
import errno
import json
import os

from lab import STEP_SECONDS, until
from rig import KIB, MIB, fill, needs_fuse, snapshot
from stick import Stick, StickCase, await_attached


@needs_fuse
class BadSticks(StickCase):
    def prepare(self, kind="ext4"):
        """b has the stick, which holds work/. Its own cache has none of that."""
        self.stick, self.a, self.b = Stick(self.lab, "stick", kind), self.joined("a"), self.mounted("b")
        self.a.mount("--no-hotplug")
        self.expected = fill(self.a / "work", 10, 100 * KIB)
        self.add(self.a, self.stick.path)
        self.a("affinity", "add", self.a / "work", "--device", "stick")
        self.a("device", "detach", "stick")
        self.b("device", "attach", self.stick.path)
        self.b.sync()

    def try_sync(self):
        return self.b("sync", "--timeout", STEP_SECONDS - 10, check=False)

    def assert_work_goes_on(self):
        self.assertEqual(snapshot(self.b / "work"), self.expected)
        fill(self.b / "work/more", 5, 300 * KIB)
        self.expected = snapshot(self.b / "work")
        # It fails if it finds that the affinity does not fit.
        self.assertNotIn("not in sync after", self.try_sync().stderr)
        self.a.sync()
        self.assertEqual(snapshot(self.a / "work"), self.expected)
        self.assertEqual(self.b.status()["pending_ops"], 0)

    def assert_used_again(self):
        def has_recovered():
            self.try_sync()
            return self.b.device("stick")["used"] >= 10 * 100 * KIB + 5 * 300 * KIB

        until(has_recovered, "the stick works again")
        self.b("device", "detach", "stick")
        self.assert_carries(self.stick.path, "work", self.expected)

    def test_one_that_hangs(self):
        self.prepare("exfat")
        with self.stick.hanging():
            self.assert_work_goes_on()
            self.assertEqual(self.b.device("stick")["read_bytes"], 0)
            self.assertFalse(json.loads(self.b("affinity", "list", "--json").stdout)[0]["whole"])
        self.assert_used_again()

    def test_one_that_hangs_holds_up_no_unmount_and_no_mount(self):
        self.prepare("exfat")
        with self.stick.hanging():
            self.assertEqual(snapshot(self.b / "work"), self.expected)
            (self.b / "work/note").write_text("written meanwhile")
            # A thread that waits in the medium may keep the process until that answers.
            lingering, self.b.process = self.b.process, None
            self.b("unmount")
            self.b("mount", self.b.path)
            self.assertEqual((self.b / "work/note").read_text(), "written meanwhile")
        self.assertEqual(lingering.wait(STEP_SECONDS), 0)
        await_attached(self.b)

    def test_one_that_fills_up(self):
        self.prepare()
        with open(self.stick / "film", "wb", buffering=0) as film:
            for size in (MIB, KIB):
                with self.assert_errno(errno.ENOSPC):
                    while True:
                        film.write(bytes(size))
                os.fsync(film.fileno())
        self.assert_work_goes_on()
        self.assertLess(self.b.device("stick")["used"], 10 * 100 * KIB + 5 * 300 * KIB)
        (self.stick / "film").unlink()
        self.assert_used_again()

    def test_one_that_turns_read_only(self):
        self.prepare()
        self.stick.remount("ro")
        self.assert_work_goes_on()
        self.assertIn("Read-only file system", (self.lab.root / "b.log").read_text())
        self.stick.remount("rw")
        self.assert_used_again()
