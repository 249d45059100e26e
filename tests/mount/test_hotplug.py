"""Sticks that are plugged in, ejected and pulled out, on loop devices and with the uevents of umockdev."""
import os
import signal

from lab import until
from rig import KIB, Server, fill, needs_fuse, settle, snapshot
from stick import Stick, StickCase, await_attached, await_detached, is_attached
from testbed import Testbed


@needs_fuse
class FileSystems(StickCase):
    def carry(self, kind):
        stick, a, b = Stick(self.lab, "stick", kind), self.mounted("a"), self.mounted("b")
        (stick / "holiday.jpg").write_text("not ours")
        expected = fill(a / "work", 20, 50 * KIB)
        self.add(a, stick.path)
        a("affinity", "add", a / "work", "--device", "stick")
        a.sync()
        stick.eject()
        await_detached(a)
        a.unmount()
        self.assertEqual(os.listdir(stick.path), [])

        b("offline")
        stick.plug()
        await_attached(b)
        self.assertEqual(snapshot(b / "work"), expected)
        self.assertGreaterEqual(b.device("stick")["read_bytes"], 20 * 50 * KIB)
        stick.eject()
        await_detached(b)
        stick.plug()
        await_attached(b)
        self.assertEqual((stick / "holiday.jpg").read_text(), "not ours")

    def test_ext4(self):
        self.carry("ext4")

    def test_exfat(self):
        self.carry("exfat")

    def test_fat32(self):
        self.carry("vfat")


@needs_fuse
class Plugging(StickCase):
    def setUp(self):
        super().setUp()
        self.stick, self.a = Stick(self.lab, "stick"), self.mounted("a")

    def replug(self, *sticks):
        for stick in sticks:
            stick.eject()
            stick.plug()

    def test_a_new_machine_finds_a_stick_that_is_there_already(self):
        expected = fill(self.a / "work", 5, 10 * KIB)
        self.add(self.a, self.stick / "cache")
        self.a("affinity", "add", self.a / "work", "--device", "stick")
        self.a("device", "detach", "stick")

        b = self.joined("b")
        b("offline")
        b("mount", b.path)
        await_attached(b)
        self.assertEqual(snapshot(b / "work"), expected)

    def test_a_stick_comes_back_under_another_name(self):
        self.add(self.a, self.stick / "deep/in/here")
        self.stick.eject()
        await_detached(self.a)
        self.stick.plug(self.lab.folder("other name"))
        await_attached(self.a)

    def test_a_yank_loses_nothing_and_leaves_the_mount_point_bare(self):
        self.add(self.a, self.stick.path)
        self.a("affinity", "add", self.a.path, "--device", "stick")
        fill(self.a / "work", 10, 200 * KIB)
        self.stick.yank()
        expected = fill(self.a / "work", 5, 100 * KIB)
        await_detached(self.a)
        self.a.sync()
        self.assertEqual(os.listdir(self.stick.path), [])

        self.stick.plug()
        await_attached(self.a)
        self.a("device", "detach", "stick")
        self.assert_carries(self.stick.path, "work", expected)

    def test_a_replug_that_the_daemon_sleeps_through_ends_attached(self):
        self.add(self.a, self.stick.path)
        self.a("affinity", "add", self.a.path, "--device", "stick")
        for _ in range(3):
            self.replug(self.stick)
        await_attached(self.a)
        self.a.sync()
        until(lambda: not self.holds_stick_open(), "the stick is idle")

        self.a.process.send_signal(signal.SIGSTOP)
        try:
            self.replug(self.stick)
        finally:
            self.a.process.send_signal(signal.SIGCONT)
        expected = fill(self.a / "work", 3, 10 * KIB)
        await_attached(self.a)
        self.a("device", "detach", "stick")
        self.assert_carries(self.stick.path, "work", expected)

    def holds_stick_open(self):
        folder = f"/proc/{self.a.process.pid}/fd"
        return any(os.readlink(f"{folder}/{name}").startswith(str(self.stick.path)) for name in os.listdir(folder))

    def test_a_detached_stick_stays_so_until_it_is_mounted_anew(self):
        other = Stick(self.lab, "other")
        self.add(self.a, other.path, name="other")
        self.add(self.a, self.stick.path)
        self.a("device", "detach", "stick")
        self.stick.remount("ro")
        self.stick.remount("rw")
        other.eject()
        await_detached(self.a, "other")
        other.plug()
        await_attached(self.a, "other")
        self.assertFalse(is_attached(self.a))

        self.replug(self.stick)
        await_attached(self.a)

    def test_a_stick_that_another_mount_has_hidden_comes_back(self):
        self.add(self.a, self.stick.path)
        cover = Stick(self.lab, "cover")
        cover.eject()
        cover.plug(self.stick.path)
        await_detached(self.a)
        cover.eject()
        await_attached(self.a)

    def test_without_hotplug_only_fixed_devices_attach_and_all_detach(self):
        disk = Stick(self.lab, "disk")
        self.add(self.a, disk.path, "--fixed", name="disk")
        self.add(self.a, self.stick.path)
        self.a.remount("--no-hotplug")
        await_attached(self.a, "disk")
        self.assertFalse(is_attached(self.a))

        self.a("device", "attach", self.stick.path)
        for medium, name in (self.stick, "stick"), (disk, "disk"):
            medium.eject()
            await_detached(self.a, name)
        self.stick.plug(disk.path)
        disk.plug(self.lab.folder("elsewhere"))
        await_attached(self.a, "disk")
        self.assertFalse(is_attached(self.a))

    def test_of_two_daemons_one_gets_the_stick(self):
        b = self.mounted("b")
        self.add(self.a, self.stick.path)
        self.a("affinity", "add", self.a.path, "--device", "stick")
        self.stick.eject()
        await_detached(self.a)
        self.stick.plug()
        loser = until(lambda: next((client for client in (self.a, b) if "attached to another BlueFS mount"
                                    in (self.lab.root / f"{client.name}.log").read_text()), None), "one has given up")
        winner = b if loser is self.a else self.a
        self.assertEqual((is_attached(winner), is_attached(loser)), (True, False))

        expected = fill(loser / "work", 5, 10 * KIB)
        settle(loser, winner)
        winner("device", "detach", "stick")
        self.assert_carries(self.stick.path, "work", expected)

    def test_the_stick_of_another_volume_is_left_alone_in_silence(self):
        self.add(self.a, self.stick.path)
        self.a.unmount()
        before = snapshot(self.stick.path)

        server, outsider = Server(self.lab, "other-server"), self.stranger("outsider")
        self.addCleanup(server.stop)
        outsider("join", server.invite())
        outsider("mount", outsider.path)
        self.assertFalse(is_attached(outsider))
        outsider("unmount")
        self.assertNotIn(str(self.stick.path), (outsider.home / "log").read_text())
        self.assertEqual(snapshot(self.stick.path), before)


@needs_fuse
class Uevents(StickCase):
    """The stick stays mounted, and the testbed makes its loop device a partition of a card in a USB reader."""

    READER = "/devices/usb1/1-1"
    DISK = f"{READER}/block/sdz"
    PARTITION = f"{DISK}/sdz1"

    def setUp(self):
        super().setUp()
        self.stick, self.a = Stick(self.lab, "stick"), self.mounted("a")
        self.add(self.a, self.stick / "cache")
        self.a.unmount()

        number = self.stick.path.stat().st_dev
        self.testbed = Testbed(self.lab, "\n".join([
            f"P: {self.READER}\nE: SUBSYSTEM=usb\nE: DEVTYPE=usb_device\n",
            self.describe(self.DISK, "disk", 65, 144),
            self.describe(self.PARTITION, "partition", os.major(number), os.minor(number))]))
        self.addCleanup(self.testbed.close)
        self.b = self.joined("b")
        self.b.mount(environment=self.testbed.environment)
        await_attached(self.b)

    def describe(self, path, kind, major, minor):
        name = os.path.basename(path)
        return (f"P: {path}\nN: {name}\nE: SUBSYSTEM=block\nE: DEVTYPE={kind}\nE: DEVNAME=/dev/{name}\n"
                f"E: MAJOR={major}\nE: MINOR={minor}\nA: dev={major}:{minor}\nA: size=131072\nA: removable=0\n")

    def test_a_stick_that_is_removed_detaches(self):
        self.testbed("uevent", f"/sys{self.PARTITION}", "remove")
        await_detached(self.b)

    def test_a_card_detaches_once_its_reader_is_empty(self):
        self.testbed("uevent", f"/sys{self.DISK}", "change")
        self.b.sync()
        self.assertTrue(is_attached(self.b))

        self.testbed("set_attribute", f"/sys{self.DISK}", "size", "0")
        self.testbed("uevent", f"/sys{self.DISK}", "change")
        await_detached(self.b)
