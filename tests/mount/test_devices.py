"""The device commands, on plain folders."""
import json
import os
import shutil
import struct

from rig import KIB, MIB, fill, needs_fuse, needs_root, settle, snapshot
from stick import Stick, StickCase, is_attached


class DeviceCase(StickCase):
    def setUp(self):
        super().setUp()
        self.a = self.joined("a")
        self.a.mount("--no-hotplug")
        self.folder = self.lab.folder("my stick's\tfolder")

    def refuse(self, cause, *words, status=1):
        self.assert_refused(self.a(*words, check=False), cause, status)

    def names(self):
        return [device["name"] for device in json.loads(self.a("device", "list", "--json").stdout)]


@needs_fuse
class Commands(DeviceCase):
    def test_the_list_has_every_known_device_with_its_settings(self):
        self.assertEqual(self.names(), ["server", "local"])
        self.add(self.a, self.folder)
        self.a("device", "set", "stick", "size=30 MiB", "delay=2s", "policy=affinity-only")
        self.a("device", "detach", "stick")
        self.a.remount("--no-hotplug")
        expected = {"attached": False, "size": 30 * MIB, "delay_us": 2000000, "policy": "affinity-only",
                    "folder": str(self.folder), "portable": True, "mode": None, "trouble": None}
        self.assertLessEqual(expected.items(), self.a.device("stick").items())
        self.assertRegex(self.a("device", "list").stdout, r"stick +portable +detached .* 30 MiB +2s .*\\x09folder\n")

    def test_settings_travel_with_the_device(self):
        self.add(self.a, self.folder)
        self.a("device", "set", "stick", "size=30M", "policy=affinity-only")
        self.a("device", "detach", "stick")
        b = self.mounted("b")
        self.assertIn('"stick" is attached', b("device", "attach", self.folder).stdout)
        self.assertLessEqual({"size": 30 * MIB, "policy": "affinity-only"}.items(), b.device("stick").items())

    def test_what_is_set_wins_over_the_configuration(self):
        self.a("device", "set", "local", "size=50M")
        self.a("device", "set", "server", "delay=0")
        (self.a.home / "bluefs.conf").write_text('cache_size = "1G"; server_delay = "5s";')
        self.a.remount()
        self.assertEqual((self.a.device("local")["size"], self.a.device("server")["delay_us"]), (50 * MIB, 0))

    def test_attaching_and_detaching_twice_is_no_error(self):
        self.add(self.a, self.folder)
        for verb, operand in 2 * [("detach", "stick")] + 2 * [("attach", self.folder)]:
            self.a("device", verb, operand)
            self.assertEqual(is_attached(self.a), verb == "attach")

    def test_the_folder_of_its_own_files_stands_for_the_device(self):
        self.add(self.a, self.folder)
        self.a("device", "detach", "stick")
        self.a("device", "attach", "bluefs-cache", cwd=self.folder)
        self.assertEqual(self.a.device("stick")["folder"], str(self.folder))

    def test_a_flush_empties_the_queue(self):
        self.add(self.a, self.folder)
        fill(self.a / "work", 3, 100 * KIB)
        self.a("device", "flush", "server")
        self.a("device", "flush", "stick")
        self.assertEqual(self.a.device("stick")["queued_ops"], 0)
        self.assertGreaterEqual(self.a.device("stick")["used"], 300 * KIB)

    def test_every_write_and_read_fills_all_devices(self):
        other, b = self.lab.folder("other"), self.mounted("b")
        self.add(self.a, self.folder)
        self.add(self.a, other, "--fixed", name="disk")
        fill(self.a / "work/written", 3, 100 * KIB)
        settle(self.a, b)
        fill(b / "work/read", 3, 100 * KIB)
        settle(b, self.a)
        snapshot(self.a / "work")
        self.a.sync()
        holders = json.loads(self.a("where", self.a / "work", "--json").stdout)["devices"]
        self.assertEqual({each["name"]: each["bytes"] for each in holders},
                         dict.fromkeys(["server", "local", "stick", "disk"], 600 * KIB))

    def test_detaching_offline_says_what_is_missing(self):
        self.add(self.a, self.folder)
        self.a("offline")
        (self.a / "note").write_text("unsent")
        self.assertIn('missing from "stick"', self.a("device", "detach", "stick").stderr)

    def test_forgetting_removes_only_its_own_files(self):
        (self.folder / "holiday.jpg").write_text("not ours")
        self.add(self.a, self.folder)
        self.a("device", "forget", "stick")
        self.assertEqual((self.names(), os.listdir(self.folder)), (["server", "local"], ["holiday.jpg"]))
        self.add(self.a, self.folder)

    def test_forgetting_a_lost_device_does_not_point_at_its_successor(self):
        self.add(self.a, self.folder, name="lost")
        self.a("device", "detach", "lost")
        (self.folder / "bluefs-cache").rename(self.lab.root / "elsewhere")
        self.add(self.a, self.folder)
        remark = self.a("device", "forget", "lost").stderr
        self.assertIn("its medium is not there", remark)
        self.assertNotIn(str(self.folder), remark)
        self.a("device", "flush", "stick")


@needs_fuse
class BadInput(DeviceCase):
    def test_a_place_that_cannot_hold_a_device(self):
        (self.folder / "file").touch()
        (self.a / "inside").mkdir()
        (self.folder / "link").symlink_to(self.a / "inside")
        for path, cause in ((self.folder / "missing", "no folder"), (self.folder / "file", "not a folder"),
                            (self.a.path, "inside a BlueFS mount"), (self.folder / "link", "inside a BlueFS mount"),
                            (self.a.home / "cache", "inside the home")):
            self.refuse(cause, "device", "add", path, "--name", "stick")
            self.refuse(cause, "device", "attach", path)
        self.refuse("holds no BlueFS device", "device", "attach", self.folder)
        self.refuse("has room for", "device", "add", self.folder, "--name", "stick", "--size", "1P")
        self.assertEqual((self.names(), sorted(os.listdir(self.folder))), (["server", "local"], ["file", "link"]))

    @needs_root
    def test_a_medium_that_is_read_only(self):
        stick = Stick(self.lab, "stick")
        stick.remount("ro")
        self.refuse("Read-only", "device", "add", stick.path, "--name", "stick")

    def test_a_folder_or_a_name_that_is_taken(self):
        self.add(self.a, self.folder)
        for path in self.folder, self.folder / "bluefs-cache", self.folder / "bluefs-cache/packs":
            self.refuse("a device already", "device", "add", path, "--name", "second")
        for name in "stick", "local", "server":
            result = self.a("device", "add", self.lab.folder("other"), "--name", name, check=False)
            self.assert_refused(result, "in use")
            self.assertEqual("device forget" in result.stderr, name == "stick")

    def test_wrong_words(self):
        for cause, *words in (("needs --name", "add", self.folder),
                              ("cannot be a name", "add", self.folder, "--name", "a/b"),
                              ("not a size", "add", self.folder, "--name", "stick", "--size", "big"),
                              ("out of range", "set", "local", "size=0"), ("not a time", "set", "local", "delay=2h"),
                              ("there is no", "set", "local", "policy=all"), ("no setting", "set", "local", "sise=1G"),
                              ("not a setting", "set", "local", "size")):
            self.refuse(cause, "device", *words, status=2)

    def test_a_device_that_is_unknown_away_or_always_there(self):
        self.add(self.a, self.folder)
        self.a("device", "detach", "stick")
        for verb in "detach", "flush", "forget":
            self.refuse("no device", "device", verb, "nothing")
        self.refuse("not attached", "device", "set", "stick", "size=30M")
        self.refuse("always there", "device", "detach", "local")
        self.refuse("always there", "device", "forget", "server")

    def test_a_device_of_a_newer_format_is_left_alone(self):
        self.add(self.a, self.folder)
        self.a("device", "detach", "stick")
        with open(self.folder / "bluefs-cache/device", "r+b") as identity:
            os.pwrite(identity.fileno(), struct.pack("<I", 99), 8)
        before = snapshot(self.folder)
        self.refuse("version 99", "device", "attach", self.folder)
        self.assertEqual(snapshot(self.folder), before)

    def test_a_copy_of_a_device_serves_another_machine_at_the_same_time(self):
        fill(self.a / "work", 5, 50 * KIB)
        self.add(self.a, self.folder)
        self.a("affinity", "add", self.a / "work", "--device", "stick")
        copy, b = shutil.copytree(self.folder, self.lab.root / "copy"), self.mounted("b")
        self.refuse("is a copy", "device", "attach", copy)
        b("device", "attach", copy)
        (self.a / "work/file-0").write_text("from a")
        (b / "work/file-1").write_text("from b")
        settle(self.a, b)
        expected = snapshot(self.a / "work")
        self.assertEqual(snapshot(b / "work"), expected)

        for client in self.a, b:
            client("device", "detach", "stick")
        (b / "work/file-2").write_text("meanwhile")
        settle(b, self.a)
        self.a("device", "attach", copy)
        self.a("device", "detach", "stick")
        self.assert_carries(copy, "work", snapshot(b / "work"))

    def test_no_daemon(self):
        self.a.unmount()
        for words in ("device", "list"), ("device", "detach", "stick"), ("affinity", "list"), ("where", "."):
            self.refuse("no daemon runs", *words)
