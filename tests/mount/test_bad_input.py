"""Each mistake gets one line with cause and remedy, and harms nothing."""
import contextlib
import os
import random
import shutil
import socket

from lab import BLUEFS, STEP_SECONDS, until
from rig import KIB, Case, Server, may_mount, needs_fuse, needs_root, settle

CURVE_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"CURVE".ljust(52, b"\0")
NULL_GREETING = CURVE_GREETING.replace(b"CURVE", b"NULL\0")


class Invitations(Case):
    def join(self, invitation, name="newcomer"):
        return self.stranger(name)("join", invitation, "--name", name, check=False)

    def test_one_that_is_cut_off_or_is_none(self):
        invitation = self.server.invite()
        self.assert_refused(self.join(invitation[:-9]), "cut off")
        self.assert_refused(self.join("hello"), "invitation")
        self.assertEqual(self.join(invitation).returncode, 0)

    def test_one_that_is_used(self):
        invitation = self.server.invite()
        self.assertEqual(self.join(invitation, "first").returncode, 0)
        self.assert_refused(self.join(invitation, "second"), "used")

    def test_one_that_has_expired(self):
        self.assert_refused(self.join(self.server.invite("--expires", "1ms")), "expired")

    def test_one_that_leads_to_a_server_with_another_key(self):
        other = Server(self.lab, "other")
        self.addCleanup(other.stop)
        self.assert_refused(self.join(self.server.invite(port=other.port)), "key|another")

    def test_one_whose_server_is_not_running(self):
        invitation = self.server.invite()
        self.server.stop()
        self.assert_refused(self.join(invitation), f"127.0.0.1:{self.server.port}")
        self.server.start()
        self.assertEqual(self.join(invitation).returncode, 0)


class Servers(Case):
    def serve(self, folder, port):
        return self.lab.run(BLUEFS, "server", "run", folder, "--listen", f"127.0.0.1:{port}", check=False)

    def test_a_port_in_use(self):
        self.assert_refused(self.serve(self.lab.root / "second", self.server.port), "in use")

    def test_a_second_server_on_one_folder(self):
        self.assert_refused(self.serve(self.server.folder, 0), "already|another")
        self.joined("still-welcome")

    def test_a_data_folder_that_holds_other_things(self):
        folder = self.lab.folder("documents")
        (folder / "letter").write_text("text")
        self.assert_refused(self.serve(folder, 0), "holds")
        self.assertEqual(os.listdir(folder), ["letter"])

    @needs_fuse
    def test_noise_on_the_port_harms_no_client(self):
        a, b = self.mounted("a"), self.mounted("b")
        noise = random.Random(1)
        for opening in (b"", b"GET / HTTP/1.0\r\n\r\n", CURVE_GREETING, NULL_GREETING, b"\x01\x00") * 4:
            with socket.create_connection(("127.0.0.1", self.server.port), STEP_SECONDS) as stranger:
                with contextlib.suppress(ConnectionError):
                    stranger.sendall(opening + noise.randbytes(noise.randrange(64 * KIB)))
        with socket.create_connection(("127.0.0.1", self.server.port), STEP_SECONDS):
            (a / "file").write_text("text")
            settle(a, b)
        self.assertEqual((b / "file").read_text(), "text")


class Usage(Case):
    def test_an_unknown_command_or_flag(self):
        self.assert_refused(self.lab.run(BLUEFS, "frobnicate", check=False), "frobnicate", status=2)
        self.assert_refused(self.lab.run(BLUEFS, "status", "--frobnicate", check=False), "frobnicate", status=2)

    @needs_fuse
    def test_mounting_before_joining(self):
        a = self.stranger("a")
        self.assert_refused(a("mount", a.path, check=False), "join")


@needs_fuse
class MountPoints(Case):
    def setUp(self):
        super().setUp()
        self.a = self.joined("a")

    def test_one_that_is_missing(self):
        self.assert_refused(self.a("mount", self.a / "missing", check=False), "not exist")

    def test_one_that_is_not_empty(self):
        (self.a / "precious").write_text("text")
        self.assert_refused(self.a("mount", self.a.path, check=False), "not empty")
        self.assertEqual((self.a / "precious").read_text(), "text")

    def test_one_that_holds_the_home(self):
        solo = self.stranger("solo")
        solo.home = solo / "state"
        self.assert_refused(solo("up", solo.path, check=False), "home")
        self.assertFalse(solo.is_mounted())

    def test_a_second_daemon_on_one_home(self):
        self.a.mount()
        self.assert_refused(self.a("mount", self.lab.folder("second"), check=False), "already")
        (self.a / "file").write_text("text")

    def test_up_on_a_port_in_use_leaves_nothing_behind(self):
        solo, before = self.stranger("solo"), self.lab.pids()
        self.assert_refused(solo("up", solo.path, "--listen", f"127.0.0.1:{self.server.port}", check=False), "in use")
        self.assertFalse(solo.is_mounted())
        until(lambda: self.lab.pids() == before, "all that up started has ended")


class NoFuse(Case):
    @needs_root
    def test_a_machine_with_no_fuse_device(self):
        if not may_mount() or not shutil.which("unshare"):
            self.skipTest("this needs a mount namespace")
        a, devices = self.joined("a"), self.lab.folder("dev")
        hide = 'touch "$1/null" && mount --bind /dev/null "$1/null" && mount --rbind "$1" /dev && shift && exec "$@"'
        result = self.lab.run("unshare", "--mount", "--propagation", "private", "sh", "-c", hide, "sh", devices,
                              BLUEFS, "mount", a.path, environment={"BLUEFS_HOME": str(a.home)}, check=False)
        self.assert_refused(result, "FUSE is not available")
