"""The switch for the network, a server that moves, joining again, and a network that falls silent or changes."""
import concurrent.futures
import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from lab import STEP_SECONDS, free_port, until
from relay import Relay
from rig import KIB, MIB, Case, Server, fill, needs_fuse, needs_root, settle, snapshot


@needs_fuse
class Switch(Case):
    def test_offline_lasts_and_sends_nothing(self):
        a = self.mounted("a")
        (a / "note").write_text("online")
        a.sync()
        a("offline")
        until(lambda: not a.relay.connections, "it has hung up")

        def work():
            (a / "note").write_text("offline")
            self.assert_refused(a("sync", check=False), "switched off")
            self.assertRegex(a.unmount().stdout, "(?s)waiting in the journal.*bluefs online")
            a.mount()
            self.assert_refused(a("sync", check=False), "switched off")
            self.assert_refused(a("join", self.server.invite(port=a.relay.port), check=False), "offline")

        self.assertEqual(a.relay.traffic(work), (0, 0))
        status = a.status()
        self.assertEqual((status["offline"], status["connected"], status["damage"]), (True, False, None))
        self.assertIn("bluefs online", status["waiting"])
        self.assertIn(", offline", a("status").stdout)

        a("online")
        until(lambda: a.status()["waiting"] is None, "the work has gone")
        self.assertEqual((self.mounted("b") / "note").read_text(), "offline")

    def test_it_works_with_no_daemon(self):
        self.assert_refused(self.stranger("new")("offline", check=False), "not joined")
        a = self.joined("a")
        for word in ("offline", "online"):
            a(word)
            a.mount()
            self.assertEqual(a.status()["offline"], word == "offline")
            a.unmount()

    def test_a_damaged_setting_counts_as_offline_and_a_newer_one_is_refused(self):
        a = self.joined("a")
        (a.home / "choices").write_text('{"version": 2}')
        self.assert_refused(a("online", check=False), "format version")
        (a.home / "choices").write_text("")
        a.mount()
        self.assertTrue(a.status()["offline"])
        a("online")
        a.sync()


@needs_fuse
class Moving(Case):
    def setUp(self):
        super().setUp()
        self.a = self.mounted("a")
        (self.a / "cached").write_bytes(os.urandom(MIB))
        self.a.sync()
        self.a.relay.cut()
        (self.a / "unsent").write_text("kept")
        self.way = Relay(self.server.port)
        self.addCleanup(self.way.close)
        self.address = f"127.0.0.1:{self.way.port}"

    def assert_all_is_kept(self):
        self.a.sync()
        self.assertEqual(len((self.a / "cached").read_bytes()), MIB)
        self.assertLess(self.way.carried["down"], 100 * KIB)
        self.assertEqual(self.a.status()["server"], self.address)
        self.assertEqual((self.mounted("b") / "unsent").read_text(), "kept")

    def test_a_running_daemon_follows(self):
        self.assertIn("where it answers", self.a("join", "--address", self.address).stdout)
        self.a.sync()
        self.a.remount()
        self.assert_all_is_kept()

    def test_a_silent_address_is_kept_with_a_warning(self):
        self.a.unmount()
        self.assertIn("cannot be reached", self.a("join", "--address", f"127.0.0.1:{free_port()}").stderr)
        self.a("join", "--address", self.address)
        self.a.mount()
        self.assert_all_is_kept()

    def test_joining_again_after_a_revoke(self):
        self.server.admin("revoke", "a")
        self.assertRegex(self.a("join", "--address", self.address).stderr, "revoked")
        invitation = self.server.invite(port=self.a.relay.port)
        self.assert_refused(self.a("join", invitation, check=False), "in use")
        self.a.unmount()

        before = (self.a.home / "membership").read_bytes()
        for _ in ("the answer is lost", "it is kept"):
            (self.a.home / "membership").write_bytes(before)
            self.assertIn(" as a,", self.a("join", invitation, "--address", self.address).stdout)
        self.a.mount()
        self.assert_all_is_kept()

    def test_a_copied_home_becomes_a_machine_of_its_own(self):
        self.a.unmount()
        copy = self.stranger("copy")
        shutil.copytree(self.a.home, copy.home)
        self.assertIn(" as a-2,", copy("join", self.server.invite()).stdout)
        self.a("join", "--address", self.address)
        for client in (self.a, copy):
            client.mount()
        settle(self.a, copy)
        self.assertEqual(sorted(os.listdir(copy.path)), ["cached", "unsent"])
        self.assert_all_is_kept()

    def test_another_server_or_volume_leaves_the_home_alone(self):
        other = Server(self.lab, "other")
        self.addCleanup(other.stop)
        self.a.unmount()
        before = snapshot(self.a.home)

        self.assert_refused(self.a("join", "--address", f"127.0.0.1:{other.port}", check=False), "another key")
        self.assert_refused(self.a("join", other.invite(), check=False), "another server")
        self.assert_refused(self.a("join", self.server.invite("--volume", "work"), check=False), "another volume")
        self.assert_refused(self.a("join", check=False), "invitation", status=2)
        self.assert_refused(self.a("join", "--address", "127.0.0.1:0", check=False), "dialled", status=2)
        self.assertEqual(snapshot(self.a.home), before)


@needs_fuse
class Silence(Case):
    def setUp(self):
        super().setUp()
        writer = self.mounted("writer")
        self.expected = fill(writer / "seen", 3, 2 * MIB)
        fill(writer / "unseen", 3, KIB)
        writer.sync()
        self.a = self.mounted("a")
        self.cached = (self.a / "seen/file-0").read_bytes()
        os.listdir(self.a / "seen")
        self.a.sync()

    def test_what_is_not_cached_fails_and_works_again_later(self):
        a, file = self.a, self.open(self.a / "seen/file-1")
        a.relay.stall()
        calls = (lambda: os.pread(file, KIB, 0), lambda: os.listdir(a / "unseen"), (a / "unseen/file-1").stat)
        with concurrent.futures.ThreadPoolExecutor() as pool:
            waits = [pool.submit(call) for call in calls]
            until(a.relay.holding.is_set, "the server is asked")
            cached = self.open(a / "seen/file-0")
            os.posix_fadvise(cached, 0, 0, os.POSIX_FADV_DONTNEED)
            self.assertEqual((a / "seen/file-0").read_bytes(), self.cached)
            self.assertFalse(any(wait.done() for wait in waits))
            for wait in waits:
                with self.assert_errno(errno.ENETDOWN, errno.EIO):
                    wait.result()
        for call in calls:
            with self.assert_errno(errno.ENETDOWN, errno.EIO):
                call()

        a.relay.heal()
        until(lambda: a.status()["connected"], "it has reconnected")
        for call in calls:
            call()
        self.assertEqual(snapshot(a / "seen"), self.expected)

    def test_a_waiting_program_can_be_stopped_or_killed_before_the_wait_ends(self):
        self.a.relay.stall()
        lister = self.lab.spawn("lister", "ls", self.a / "unseen")
        until(self.a.relay.holding.is_set, "the server is asked")
        lister.send_signal(signal.SIGSTOP)
        os.waitpid(lister.pid, os.WUNTRACED)
        lister.kill()

        reader = self.lab.spawn("reader", "cat", self.a / "seen/file-1")
        until(lambda: Path(f"/proc/{reader.pid}/stat").read_text().split()[2] == "D", "it waits for a page")
        reader.terminate()
        reader.wait(STEP_SECONDS)
        self.assertTrue(self.a.status()["connected"])

    def test_going_offline_ends_a_wait(self):
        self.a.relay.stall()
        lister = self.lab.spawn("lister", "ls", self.a / "unseen")
        until(self.a.relay.holding.is_set, "the server is asked")
        self.a("offline")
        self.assertNotEqual(lister.wait(STEP_SECONDS), 0)


@needs_fuse
class Outages(Case):
    def test_a_new_home_mounts_while_the_server_is_silent(self):
        a = self.joined("a")
        a.relay.stall()
        a("mount", a.path)
        self.assertIn("not answered yet", a.status()["trouble"])
        a.relay.heal()
        (a / "note").write_text("first")
        a.sync()

    def test_an_interrupted_upload_resumes(self):
        a, size = self.mounted("a"), 48 * MIB
        os.listdir(a.path)
        a("offline")
        expected = fill(a / "big", 1, size)
        a.relay.cut_after(size * 2 // 3)
        a("online")
        until(lambda: a.relay.is_cut, "the upload is cut")
        a.remount()
        a.relay.heal()

        self.assertLess(a.relay.traffic(a.sync)[0], size * 2 // 3)
        self.assertEqual(snapshot(self.mounted("b") / "big"), expected)

    @needs_root
    def test_a_change_of_network_is_noticed(self):
        veth = ["ip", "link", "add", "near", "type", "veth", "peer", "name", "far"]
        if not os.environ.get("BLUEFS_TEST_OWN_NETWORK"):
            if subprocess.run(["unshare", "--net", *veth], capture_output=True).returncode != 0:
                self.skipTest("this needs ip, and a network namespace with a veth device")
            self.lab.run("unshare", "--net", sys.executable, "-B", "-m", "unittest", self.id(),
                         cwd=Path(__file__).parent, environment={"BLUEFS_TEST_OWN_NETWORK": "1"})
            return

        self.lab.run("ip", "link", "set", "lo", "up")
        self.lab.run(*veth)
        a = self.mounted("a")
        a.sync()
        a.relay.stall()
        self.lab.run("ip", "address", "add", "192.0.2.1/24", "dev", "near")
        # An idle client would not look for minutes.
        until(lambda: not a.status()["connected"], "it has tested its connection")
