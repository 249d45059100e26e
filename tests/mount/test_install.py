"""make install, and what it brings."""
import os
import re
import socket
from pathlib import Path

from lab import BLUEFS, STEP_SECONDS, until
from rig import Case, needs_fuse, needs_root

SOURCE = Path(__file__).resolve().parents[2]


class Installed(Case):
    def make(self, target, *variables, **options):
        """With the program under test, which is not built anew."""
        return self.lab.run("make", "-C", SOURCE, "--old-file", BLUEFS, "--old-file", BLUEFS.parent / "bluefs.1",
                            f"BUILD={BLUEFS.parent}", target, *variables, environment={"MAKEFLAGS": ""}, **options)

    def setUp(self):
        super().setUp()
        self.prefix = self.lab.root / "My Programs & 100%"
        self.make("install", f"PREFIX={self.prefix}")
        self.search_path = {"PATH": f"{self.prefix / 'bin'}:{os.environ['PATH']}"}


class Files(Installed):
    def test_uninstall_removes_all_and_nothing_else(self):
        stage = self.lab.root / "stage"
        self.make("install", f"DESTDIR={stage}", "PREFIX=/usr")
        self.assertIn('ExecStart="/usr/bin/bluefs" ', (stage / "usr/share/systemd/user/bluefs.service").read_text())
        (stage / "usr/bin/other").touch()

        self.make("uninstall", f"DESTDIR={stage}", "PREFIX=/usr")
        self.assertEqual([path for path in stage.rglob("*") if not path.is_dir()], [stage / "usr/bin/other"])

    def test_a_relative_prefix_is_refused(self):
        self.assertIn("absolute", self.make("install", "PREFIX=here", check=False).stderr)
        self.assertFalse((SOURCE / "here").exists())

    def manual(self, name):
        result = self.lab.run("man", "--warnings", "--local-file", self.prefix / "share/man" / name,
                              environment={"MANWIDTH": "200", "LC_ALL": "C"})
        self.assertEqual(result.stderr, "")
        return result.stdout

    def test_the_manuals_have_every_command_and_setting(self):
        manual = self.manual("man1/bluefs.1")
        summaries = re.findall(r"^  \S.*?  +(\S.*)$", self.lab.run(BLUEFS, "--help").stdout, re.MULTILINE)
        self.assertGreater(len(summaries), 30)
        for text in [*summaries, "--keep original|copy|both"]:
            self.assertIn(text, manual)

        manual = self.manual("man5/bluefs.conf.5")
        for sample in ("bluefs.conf", "server.conf"):
            settings = re.findall(r'^#(\w+) = "?(\w+)', (self.prefix / "share/bluefs" / sample).read_text(),
                                  re.MULTILINE)
            self.assertTrue(settings)
            for name, default in settings:
                self.assertIn(f"{name} ({default})", manual)
        self.assertIn("fstab", self.manual("man8/mount.bluefs.8"))

    def test_systemd_finds_no_fault_in_the_units(self):
        environment = {"MANPATH": str(self.prefix / "share/man"), "XDG_RUNTIME_DIR": str(self.lab.folder("run"))}
        for scope, unit in (("--system", "lib/systemd/system/bluefs-server.service"),
                            ("--user", "share/systemd/user/bluefs.service")):
            result = self.lab.run("systemd-analyze", scope, "verify", self.prefix / unit, environment=environment)
            self.assertNotIn("bluefs", (result.stdout + result.stderr).replace(str(self.lab.root), ""))


class Completion(Installed):
    EXPECTED = {"bluefs sy": ["sync"], "bluefs dev": ["device"], "bluefs pow": ["power"],
                "bluefs device de": ["detach"], "bluefs power --j": ["--json"],
                "bluefs server invite /srv --read": ["--read-only"],
                "bluefs resolve notes --keep ": ["both", "copy", "original"], "bluefs get-lost --": []}

    def assert_completes(self, *shell):
        for line, expected in self.EXPECTED.items():
            offers = self.lab.run(*shell, self.prefix / "share", line, environment=self.search_path).stdout
            self.assertEqual(sorted(re.split("[\t:]", offer)[0] for offer in offers.splitlines() if offer), expected,
                             line)

    def test_bash(self):
        self.assert_completes("bash", "-c", r"""
            source "$0/bash-completion/completions/bluefs"
            mapfile -t COMP_WORDS <<<"${1// /$'\n'}"
            COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            _bluefs
            printf '%s\n' "${COMPREPLY[@]}" """)

    def test_zsh(self):
        self.assert_completes("zsh", "-f", "-c", r"""
            _describe() { print -rl -- "${(@P)2}" }
            _files() { }
            fpath=("$0/zsh/site-functions") words=("${(@s: :)1}")
            CURRENT=$#words
            autoload _bluefs && _bluefs""")

    def test_fish(self):
        self.assert_completes("fish", "--no-config", "-c", """
            source $argv[1]/fish/vendor_completions.d/bluefs.fish
            complete --do-complete $argv[2]""")


@needs_fuse
class Services(Installed):
    def test_up_reports_to_systemd_and_logs_with_levels(self):
        solo, log = self.stranger("solo"), self.lab.root / "solo.log"
        manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.addCleanup(manager.close)
        manager.bind(str(self.lab.root / "notify"))
        manager.settimeout(STEP_SECONDS)
        log.touch()
        process = self.lab.spawn("solo", self.prefix / "bin/bluefs", "up", "--foreground", solo.path, environment={
            "BLUEFS_HOME": str(solo.home), "NOTIFY_SOCKET": manager.getsockname(),
            "JOURNAL_STREAM": f"{log.stat().st_dev}:{log.stat().st_ino}"})

        self.assertEqual(manager.recv(100), b"READY=1")
        self.assertTrue(solo.is_mounted())
        process.terminate()
        self.assertEqual((manager.recv(100), process.wait(STEP_SECONDS)), (b"STOPPING=1", 0))
        self.assertRegex(log.read_text(), r"(?m)^<6>version .* has mounted")

    def helper(self, *words, **options):
        return self.lab.run(self.prefix / "sbin/mount.bluefs", *words, **options)

    @needs_root
    def test_the_fstab_helper_mounts_once_and_umount_ends_the_daemon(self):
        a = self.joined("a")
        for _ in range(2):
            self.helper(a.home, a.path, "-n", "-o", "rw,nofail,allow_other,x-systemd.automount")
        (a / "file").write_text("words")
        pid = a.status()["pid"]

        self.lab.run("umount", a.path)
        until(lambda: pid not in self.lab.pids(), "the daemon has ended")
        self.assertEqual((self.mounted("b") / "file").read_text(), "words")

    def test_the_fstab_helper_refuses_what_it_cannot_do(self):
        a = self.joined("a")
        for words, cause in (((a.home, a.path, "-o", "ro"), "option ro"), (("no-such-user", a.path), "no user"),
                             ((a.home / "missing", a.path), "does not exist")):
            self.assert_refused(self.helper(*words, check=False), cause)
        self.assertFalse(a.is_mounted())
