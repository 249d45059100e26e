"""The power commands and profiles, and the system's power states as umockdev fakes them."""
import json
import os
import re
import signal
import tempfile
import time
from pathlib import Path

from lab import BLUEFS, until
from rig import KIB, fill, needs_fuse, settle
from stick import Stick, StickCase
from testbed import Testbed

MICRODRIVE = (Path(__file__).parents[2] / "etc/profiles/microdrive.conf").read_text()


def power(client):
    return json.loads(client("power", "--json").stdout)


@needs_fuse
class Commands(StickCase):
    def setUp(self):
        super().setUp()
        self.a = self.mounted("a")

    def profile(self, old="", new="", encoding="utf-8"):
        path = self.lab.root / "my drive.conf"
        path.write_bytes(MICRODRIVE.replace(old, new).replace("\n", "\r\n").encode(encoding))
        return path

    def test_what_is_set_takes_effect_and_lasts(self):
        self.a("power", "set", "source=battery", "knob=7", "metered=on")
        expected = {"source": "battery", "source_is_set": True, "knob": 7, "metered": True, "metered_is_set": True,
                    "server_delay_us": 30000000}
        self.assertEqual(power(self.a), expected)
        self.a("offline")
        self.a.unmount()
        self.a("power", "set", "knob=100")
        self.a.mount()
        self.assertEqual(power(self.a), expected | {"knob": 100})
        self.assertTrue(self.a.status()["offline"])
        self.assertRegex(self.a("power").stdout, "Source +battery, as set")

    def test_work_that_waits_on_battery_leaves_on_mains(self):
        self.a("power", "set", "source=battery")
        (self.a / "draft").write_text("soon")
        self.assertIn("30s", self.a.status()["waiting"])
        self.a("power", "set", "source=mains")
        until(lambda: self.a.status()["pending_ops"] == 0, "it is sent")

    def test_wrong_words_change_nothing(self):
        before = power(self.a)
        for word, cause in (("knob=101", "from 0 to 100"), ("knob=-1", "from 0 to 100"), ("knob=", "from 0 to 100"),
                            ("source=sun", "there is no"), ("metered=1", "there is no"), ("nob=1", "no setting")):
            self.assert_refused(self.a("power", "set", "knob=3", word, check=False), cause, 2)
        self.assertEqual(power(self.a), before)

    def test_a_profile_of_ones_own_travels_without_its_file(self):
        folder, path = self.lab.folder("drive"), self.profile('"microdrive"', '"mine"', "utf-16")
        self.add(self.a, folder, "--profile", path)
        self.a("device", "detach", "stick")
        path.unlink()
        b = self.mounted("b")
        b("device", "attach", folder)
        self.assertEqual([client.device("stick")["profile"] for client in (self.a, b)], ["mine", "mine"])

    def test_a_medium_that_udev_does_not_know_is_timed(self):
        memory = tempfile.TemporaryDirectory(os.fsdecode(b"-m\xe9moire"), dir="/dev/shm", ignore_cleanup_errors=True)
        self.addCleanup(memory.cleanup)
        folder = Path(memory.name)
        self.add(self.a, folder, "--profile", "auto")
        self.assertEqual(self.a.device("stick")["profile"], "ssd")
        self.a("device", "set", "stick", "profile=hdd")
        self.a("device", "set", "stick", "profile=auto")
        self.assertEqual(self.a.device("stick")["profile"], "ssd")
        self.assertEqual(list(folder.glob(".bluefs-*")), [])
        self.a("device", "forget", "stick")

    def test_a_wrong_profile_is_named_with_file_line_and_cause(self):
        for old, new, cause in (('"800ms"', '"-800ms"', "wake_time"), ("sleep_time", "slep_time", "slep_time")):
            line = MICRODRIVE[:MICRODRIVE.index(old)].count("\n") + 1
            result = self.a("device", "set", "local", f"profile={self.profile(old, new)}", check=False)
            self.assert_refused(result, f"my drive.conf:{line}: .*{cause}")
        self.assert_refused(self.a("device", "set", "local", "profile=floppy", check=False), "no profile", 2)
        self.assert_refused(self.a("device", "set", "local", "profile=wifi", check=False), "no profile for storage")
        self.assert_refused(self.a("device", "set", "server", "profile=hdd", check=False), "no profile for a network")

    def spin_down(self):
        self.a.sync()
        profile = self.profile('after = "10s"', 'after = "200ms"')
        self.a("device", "set", "local", f"profile={profile}", "emulate=on")
        until(lambda: self.a.device("local")["mode"] == "standby", "it spins down")

    def fetch_work(self):
        b = self.mounted("b")
        fill(b / "work", 1, 4 * KIB)
        settle(b, self.a)
        (self.a / "work/file-0").read_bytes()

    def test_where_shows_why_a_sleeping_disk_is_passed_over(self):
        self.fetch_work()
        self.spin_down()
        where = json.loads(self.a("where", self.a / "work", "--json").stdout)
        server, local = where["devices"]
        self.assertEqual((where["first"], local["mode"], local["whole"]), ("server", "standby", True))
        self.assertGreater(local["predicted_us"], 800000)
        self.assertGreater(local["energy_uj"], server["energy_uj"])

    def test_where_names_the_device_that_supplies_what_was_just_written(self):
        fill(self.a / "work", 1, 4 * KIB)
        self.a.sync()
        self.a.unmount()
        self.a.mount()
        self.spin_down()
        first = json.loads(self.a("where", self.a / "work", "--json").stdout)["first"]
        (self.a / "work/file-0").read_bytes()
        self.assertEqual(self.a.device(first)["read_bytes"], 4 * KIB)

    def test_where_accounts_for_all_of_a_cost(self):
        self.fetch_work()
        self.a("power", "set", "knob=100")
        for device in json.loads(self.a("where", self.a / "work", "--json").stdout)["devices"]:
            self.assertEqual(device["cost_us"], device["predicted_us"] + device["surcharge_us"])
        self.assertIn("knob at 100; the server pays 5ms on top", self.a("where", self.a / "work").stdout)
        self.a("power", "set", "metered=on")
        (self.a / "work/draft").write_bytes(bytes(range(100)))
        self.assertRegex(self.a("where", self.a / "work").stdout,
                         "(?s)1h on top, as the link is metered.*100 B of it is still in the journal")

    def test_top_shows_who_has_served_the_reads(self):
        b = self.mounted("b")
        fill(self.a / "work", 1, 4 * KIB)
        settle(self.a, b)
        (b / "work/file-0").read_bytes()
        self.assertRegex(b("top").stdout, r"(?s)server +ethernet +active.*server +0 +0 B/s +0 B/s +100% .*modelled")

    def test_tops_rates_hold_after_it_was_suspended(self):
        self.a("device", "set", "local", "profile=" + str(self.profile('after = "10s"', 'after = "1h"')), "emulate=on")
        screen, terminal = os.openpty()
        with open(screen) as lines, open(terminal, "w") as output:
            top = self.lab.spawn("top", BLUEFS, "top", stdout=output, environment={"BLUEFS_HOME": str(self.a.home)})
            powers = (found[1] for line in lines if (found := re.match(r"local .*% +([\d.]+ \w+) ", line)))
            next(powers)
            top.send_signal(signal.SIGSTOP)
            time.sleep(2.5)
            top.send_signal(signal.SIGCONT)
            value, unit = next(powers).split()
            top.terminate()
        self.assertEqual(unit, "mW")
        self.assertAlmostEqual(float(value), 330 - 65, delta=100)


def describe(path, subsystem, properties=(), **attributes):
    lines = [f"P: {path}", f"E: SUBSYSTEM={subsystem}", *(f"E: {each}" for each in properties)]
    return "\n".join(lines + [f"A: {key.replace('__', '/')}={value}" for key, value in attributes.items()]) + "\n"


@needs_fuse
class System(StickCase):
    def mounted_with(self, *devices, name="a"):
        self.testbed = Testbed(self.lab, "\n".join(devices))
        self.addCleanup(self.testbed.close)
        client = self.joined(name)
        client.mount("--no-hotplug", environment=self.testbed.environment)
        return client

    def change(self, path, attribute, value):
        self.testbed("set_attribute", f"/sys{path}", attribute, value)
        self.testbed("uevent", f"/sys{path}", "change")

    def test_the_source_follows_the_charger(self):
        a = self.mounted_with(describe("/devices/AC", "power_supply", type="Mains", online=0),
                              describe("/devices/BAT0", "power_supply", type="Battery", status="Discharging"))
        self.assertEqual(power(a)["source"], "battery")
        self.change("/devices/AC", "online", "1")
        until(lambda: power(a)["source"] == "mains", "it is on mains")
        a("power", "set", "source=battery")
        self.assertEqual(power(a)["source"], "battery")
        a("power", "set", "source=auto")
        self.assertEqual(power(a)["source"], "mains")

    def test_with_no_charger_the_battery_tells_but_not_that_of_a_mouse(self):
        a = self.mounted_with(
            describe("/devices/mouse", "power_supply", type="Battery", scope="Device", status="Discharging"),
            describe("/devices/BAT0", "power_supply", type="Battery", status="Charging"))
        self.assertEqual(power(a)["source"], "mains")
        self.change("/devices/BAT0", "status", "Discharging")
        until(lambda: power(a)["source"] == "battery", "it is on battery")

    def test_the_servers_profile_is_that_of_the_interface_that_leads_there(self):
        for kind, profile in ("wlan", "wifi"), ("wwan", "cellular"):
            client = self.mounted_with(describe("/devices/virtual/net/lo", "net", [f"DEVTYPE={kind}"]), name=kind)
            client.sync()
            self.assertEqual(client.device("server")["profile"], profile)

    def with_disk(self, stick, bus, name, properties=(), **attributes):
        """A client to which the stick is that disk, and which has added it."""
        number = stick.path.stat().st_dev
        major, minor = os.major(number), os.minor(number)
        client = self.mounted_with(
            describe("/devices/drive", bus, power__control="auto", power__runtime_status="active",
                     power__autosuspend_delay_ms=5000),
            describe(f"/devices/drive/block/{name}", "block",
                     ["DEVTYPE=disk", f"DEVNAME=/dev/{name}", f"MAJOR={major}", f"MINOR={minor}", *properties],
                     dev=f"{major}:{minor}", **attributes), name=name)
        (stick / name).mkdir()
        client("device", "add", stick / name, "--name", "disk", "--size", "8M", environment=self.testbed.environment)
        return client

    def test_a_new_device_gets_the_profile_that_udev_suggests(self):
        stick = Stick(self.lab, "stick")
        for profile, *disk, attributes in (("nvme", "nvme", "nvme0n1", {}), ("sd-card", "mmc", "mmcblk0", {}),
                                           ("usb-flash", "usb", "sdx", {"removable": 1, "queue__rotational": 1}),
                                           ("ssd", "scsi", "sdy", {"queue__rotational": 0})):
            self.assertEqual(self.with_disk(stick, *disk, **attributes).device("disk")["profile"], profile)

    def test_auto_brings_back_the_profile_that_udev_suggests(self):
        a = self.with_disk(Stick(self.lab, "stick"), "scsi", "sdz", ["ID_ATA_ROTATION_RATE_RPM=5400"])
        for choice, profile in ("flash", "flash"), ("auto", "hdd"):
            a("device", "set", "disk", f"profile={choice}", environment=self.testbed.environment)
            self.assertEqual(a.device("disk")["profile"], profile)

    def test_a_disks_mode_is_what_sysfs_says(self):
        a = self.with_disk(Stick(self.lab, "stick"), "scsi", "sdz", ["ID_ATA_ROTATION_RATE_RPM=5400"])
        a.sync()
        self.assertLessEqual({"profile": "hdd", "mode": "active"}.items(), a.device("disk").items())
        for status, mode in ("suspended", "standby"), ("active", "active"):
            self.testbed("set_attribute", "/sys/devices/drive", "power/runtime_status", status)
            until(lambda: a.device("disk")["mode"] == mode, f"it is {mode}")

    def test_the_idle_timer_tells_where_the_kernel_has_none(self):
        a = self.with_disk(Stick(self.lab, "stick"), "nvme", "nvme0n1")
        Path(self.testbed.environment["UMOCKDEV_DIR"], "sys/devices/drive/power/autosuspend_delay_ms").unlink()
        path = self.lab.root / "drive.conf"
        path.write_text(MICRODRIVE.replace('after = "10s"', 'after = "1s"'))
        a("device", "set", "disk", f"profile={path}")
        until(lambda: a.device("disk")["mode"] == "standby", "it counts as asleep")
