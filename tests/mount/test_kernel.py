"""The kernel boundary: races with the kernel's caches, signals, and a notifier that is blocked."""
import contextlib
import errno
import mmap
import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

from lab import STEP_SECONDS, until
from relay import BUFFER_SIZE, Relay, hang_up
from rig import MIB, NOBODY, Case, call_libc, needs_fuse, needs_root, settle

STAT_UNTIL_INTERRUPTED = """
import ctypes, signal, sys
signal.signal(signal.SIGINT, lambda *_: None)
libc = ctypes.CDLL(None, use_errno=True)
sys.exit(libc.access(sys.argv[1].encode(), 0) and ctypes.get_errno())
"""

STORE_IN_A_MAP = """
import mmap, os, sys
view = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0)
for line in sys.stdin:
    view[:] = line[0].encode() * len(view)
    print("stored", flush=True)
"""

RWF_NOAPPEND = 0x20


class NarrowRelay(Relay):
    """When stalled it spares the connection that last brought something, so that changes arrive while reads wait."""
    spared = None

    def carry(self, source, sink, direction):
        with contextlib.suppress(OSError):
            while data := source.recv(BUFFER_SIZE):
                if direction == "down" and self.flowing.is_set():
                    self.spared = source
                elif direction == "down" and source is not self.spared:
                    self.holding.set()
                    self.flowing.wait()
                sink.sendall(data)
        hang_up(source)
        hang_up(sink)


def notifier_is_blocked(pid):
    return any("(notifier) D" in (task / "stat").read_text() for task in Path(f"/proc/{pid}/task").iterdir())


@needs_fuse
class BlockedNotifier(Case):
    def setUp(self):
        super().setUp()
        self.relay = NarrowRelay(self.server.port)
        self.addCleanup(self.relay.close)
        self.a, self.b = self.mounted("a"), self.stranger("b")
        self.b("join", self.server.invite(port=self.relay.port))
        self.b.mount()

        (self.a / "film").write_bytes(os.urandom(8 * MIB))
        settle(self.a, self.b)
        self.assertEqual((self.b / "film").stat().st_size, 8 * MIB)
        self.b.sync()
        self.relay.stall()
        self.readers = [self.lab.spawn("reader", "cat", self.b / "film", stdout=subprocess.DEVNULL)
                        for _ in range(3)]
        self.assertTrue(self.relay.holding.wait(STEP_SECONDS))
        with open(self.a / "film", "ab") as film:
            film.write(b"more")
        self.a.sync()
        until(lambda: notifier_is_blocked(self.b.process.pid), "the notifier waits behind the read")

    def assert_all_end(self, signal_number, status):
        daemon, self.b.process = self.b.process, None
        daemon.send_signal(signal_number)
        self.assertEqual(daemon.wait(STEP_SECONDS), status)
        self.assertEqual([reader.wait(STEP_SECONDS) for reader in self.readers], [1] * len(self.readers))
        self.relay.heal()
        self.b.mount()
        self.assertEqual((self.b / "film").read_bytes(), (self.a / "film").read_bytes())

    def test_a_daemon_that_is_told_to_end_does(self):
        self.assert_all_end(signal.SIGTERM, 0)

    def test_a_daemon_that_is_killed_does_not_linger(self):
        self.assert_all_end(signal.SIGKILL, -signal.SIGKILL)

    def test_sync_waits_for_it(self):
        self.assert_refused(self.b("sync", "--timeout", 1, check=False), "kernel")
        self.relay.heal()
        self.b.sync()
        self.assertEqual((self.b / "film").read_bytes()[-4:], b"more")


@needs_fuse
class Caches(Case):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")

    def test_nothing_stays_stale_although_a_reader_races_with_each_change(self):
        folder, finished = self.b / "folder", threading.Event()
        (self.a / "folder").mkdir()
        settle(self.a, self.b)

        def look_around():
            while not finished.is_set():
                with contextlib.suppress(OSError):
                    for path in folder.iterdir():
                        path.read_bytes()

        looker = threading.Thread(target=look_around)
        looker.start()
        self.addCleanup(looker.join)
        self.addCleanup(finished.set)
        for turn in range(1, 60):
            self.assertFalse((folder / f"file-{turn}").exists())
            (self.a / f"folder/file-{turn}").write_text("first")
            self.a.sync()
            (self.a / f"folder/file-{turn}").write_text("x" * turn)
            (self.a / f"folder/file-{turn - 1}").unlink(missing_ok=True)
            (self.a / "link").symlink_to(f"file-{turn}")
            (self.a / "link").rename(self.a / "folder/link")
            self.a.sync()
            self.b.sync()
            self.assertEqual(sorted(os.listdir(folder)), [f"file-{turn}", "link"])
            self.assertEqual(((folder / "link").stat().st_size, (folder / "link").read_text()), (turn, "x" * turn))

    def test_a_page_of_a_map_is_not_appended(self):
        (self.a / "file").write_bytes(bytes(2 * mmap.PAGESIZE))
        with mmap.mmap(self.open(self.a / "file", os.O_RDWR | os.O_APPEND), 0) as view:
            view[:4] = b"here"
            view.flush()
        settle(self.a, self.b)
        self.assertEqual((self.b / "file").read_bytes(), b"here".ljust(2 * mmap.PAGESIZE, b"\0"))

    def test_a_held_descriptor_learns_the_size_after_a_remote_append(self):
        (self.b / "folder").mkdir()
        for turn in range(10):
            name, page = f"folder/log-{turn}", mmap.PAGESIZE
            log = self.open(self.b / name, os.O_RDWR | os.O_APPEND | os.O_CREAT)
            settle(self.b, self.a)
            (self.a / name).write_bytes(b"a" * 2 * page)
            settle(self.a, self.b)
            os.write(log, b"b" * page)
            self.assertEqual(os.pread(log, page, 0), b"a" * page)
            self.assertEqual(os.lseek(log, 0, os.SEEK_CUR), 3 * page)

    def test_an_append_descriptor_can_write_in_place_if_told_to(self):
        log = self.open(self.b / "log", os.O_RDWR | os.O_APPEND | os.O_CREAT)
        settle(self.b, self.a)
        (self.a / "log").write_text("one two")
        settle(self.a, self.b)
        try:
            os.pwritev(log, [b"ONE"], 0, RWF_NOAPPEND)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            self.skipTest("this kernel lacks RWF_NOAPPEND")
        os.write(log, b" three")
        settle(self.b, self.a)
        self.assertEqual((self.a / "log").read_text(), "ONE two three")

    def test_a_program_follows_its_folder_when_another_machine_moves_it(self):
        for place in ("old", "new/unseen"):
            (self.a / place).mkdir(parents=True)
            (self.a / place / "sign").write_text(place)
        (self.a / "old/moved/inner").mkdir(parents=True)
        settle(self.a, self.b)
        program = self.lab.spawn("program", "sleep", "infinity", cwd=self.b / "old/moved/inner")
        self.addCleanup(program.wait)
        self.addCleanup(program.kill)
        folder = Path(f"/proc/{program.pid}/cwd")
        self.assertEqual((folder / "../../sign").read_text(), "old")

        for before, after in (("old/moved", "new/unseen/moved"), ("new/unseen/moved", "new/unseen/renamed")):
            (self.a / before).rename(self.a / after)
            settle(self.a, self.b)
            self.assertEqual(folder.readlink(), self.b / after / "inner")
            self.assertEqual((folder / "../../sign").read_text(), "new/unseen")

    def test_a_signal_ends_a_long_wait(self):
        (self.a / "far/inner/most").mkdir(parents=True)
        self.a.sync()
        late = self.mounted("late")
        late.sync()
        late.relay.stall()
        self.addCleanup(late.relay.heal)
        caller = self.lab.spawn("caller", sys.executable, "-c", STAT_UNTIL_INTERRUPTED, late / "far/inner/most/x")
        self.assertTrue(late.relay.holding.wait(STEP_SECONDS))
        caller.send_signal(signal.SIGINT)
        self.assertEqual(caller.wait(STEP_SECONDS), errno.EINTR)


@needs_fuse
class DirtyPages(Case):
    """The map is in a process of its own, because a fork and exit would write it back."""

    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")
        (self.a / "mapped").write_bytes(bytes(16 * MIB))
        self.program = self.lab.spawn("program", sys.executable, "-c", STORE_IN_A_MAP, self.a / "mapped",
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.addCleanup(self.program.communicate)

    def store(self, letter):
        print(letter, file=self.program.stdin, flush=True)
        self.assertEqual(self.program.stdout.readline(), "stored\n")

    def assert_arrived(self, letter):
        self.b.sync()
        self.assertEqual((self.b / "mapped").read_text().count(letter), 16 * MIB)

    def assert_daemon_ends(self):
        daemon, self.a.process = self.a.process, None
        self.assertEqual(daemon.wait(STEP_SECONDS), 0)

    def test_sync_sends_them(self):
        for letter in "xy":
            self.store(letter)
            self.a.sync()
            self.assert_arrived(letter)

    def test_a_forced_unmount_sends_them(self):
        self.store("x")
        self.a("unmount", "--force")
        self.assert_daemon_ends()
        self.assert_arrived("x")

    def test_a_daemon_that_is_told_to_end_sends_them(self):
        self.store("x")
        self.a.process.terminate()
        self.assert_daemon_ends()
        self.assert_arrived("x")


@needs_fuse
@needs_root
class Privileges(Case):
    def test_setuid_and_setgid_go_when_they_would_on_a_local_disk(self):
        a = self.joined("a")
        a.mount("--allow-other")
        file = a / "program"
        edits = ("echo x >>$0", "truncate -s1 $0", ": >$0", "fallocate -l9999 $0", "fallocate -p -l1 $0")
        for edit in edits:
            for user, mode in ((0, 0o6777), (NOBODY, 0o777)):
                with self.subTest(edit=edit, user=user):
                    file.write_text("text")
                    file.chmod(0o6777)
                    self.lab.run("sh", "-c", edit, file, user=user, group=user)
                    self.assertEqual(stat.S_IMODE(file.stat().st_mode), mode)

        for owner in (0, -1):
            file.chmod(0o6777)
            call_libc("chown", bytes(file), owner, -1)
            self.assertEqual(stat.S_IMODE(file.stat().st_mode), 0o777)
