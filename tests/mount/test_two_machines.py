"""One machine's work arrives at another, through all of the kernel's caches."""
import errno
import mmap
import os
import signal
import sys

from lab import STEP_SECONDS, until
from rig import KIB, MIB, Case, fill, needs_fuse, settle, snapshot

# Not through open(), which asks whether the file is a terminal: the kernel passes every ioctl on.
READ_EVERYTHING = """
import os, sys
for folder, _, files in os.walk(sys.argv[1]):
    assert not os.path.exists(folder + "/absent")
    for name in files:
        print(len(os.read(os.open(os.path.join(folder, name), os.O_RDONLY), 1 << 20)))
"""


@needs_fuse
class Pair(Case):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")

    def share(self, name, data):
        (self.a / name).write_bytes(data)
        settle(self.a, self.b)


class Changes(Pair):
    def test_a_tree_arrives_with_its_inode_numbers(self):
        fill(self.a / "tree/small", 200, KIB)
        fill(self.a / "tree/deep/large", 3, 2 * MIB)
        os.symlink("small", self.a / "tree/link")
        settle(self.a, self.b)
        self.assertEqual(snapshot(self.b / "tree"), snapshot(self.a / "tree"))
        self.assertEqual(os.stat(self.b / "tree/small/file-7").st_ino, os.stat(self.a / "tree/small/file-7").st_ino)

    def test_a_copied_range_is_not_fetched(self):
        film = os.urandom(8 * MIB)
        self.share("film", film)
        source, target = self.open(self.b / "film"), self.open(self.b / "copy", os.O_WRONLY | os.O_CREAT)
        self.assertEqual(os.copy_file_range(source, target, 1 << 40), len(film))
        settle(self.b, self.a)
        server = self.b.device("server")
        self.assertEqual((server["read_bytes"], server["written_bytes"]), (0, 0))
        self.assertEqual((self.a / "copy").read_bytes(), film)

    def test_changes_arrive_unasked(self):
        self.assertEqual(((self.b / "file").exists(), os.listdir(self.b.path)), (False, []))
        for text in ("first", "FIRST"):
            (self.a / "file").write_text(text)
            os.utime(self.a / "file", (1e9, 1e9))
            until(lambda: (self.b / "file").read_text() == text, f"b reads {text}")
        os.rename(self.a / "file", self.a / "moved")
        until(lambda: os.listdir(self.b.path) == ["moved"] and not (self.b / "file").exists(), "b sees the rename")

    def test_nothing_is_stale_after_sync(self):
        for turn in range(12):
            writer, reader = (self.a, self.b) if turn % 3 else (self.b, self.a)
            data = os.urandom(1 + turn * 137 * KIB % (400 * KIB))
            self.assertFalse((reader / f"new-{turn}").exists())
            (writer / "file").write_bytes(data)
            (writer / "file").chmod(0o600 + turn)
            (writer / f"new-{turn}").touch()
            settle(writer, reader)
            self.assertEqual(snapshot(reader.path), snapshot(writer.path))

    def test_an_open_descriptor_and_a_map_see_a_remote_change(self):
        self.share("log", b"one\n")
        tail = self.open(self.b / "log")
        with mmap.mmap(tail, 4, prot=mmap.PROT_READ) as view:
            self.assertEqual((os.read(tail, 99), view[:]), (b"one\n", b"one\n"))
            self.share("log", b"ONE\ntwo\n")
            self.assertEqual((os.fstat(tail).st_size, os.read(tail, 99), view[:]), (8, b"two\n", b"ONE\n"))

    def test_a_held_descriptor_appends_after_a_remote_append(self):
        self.share("log", b"one ")
        held = self.open(self.b / "log", os.O_WRONLY | os.O_APPEND)
        os.write(self.open(self.a / "log", os.O_WRONLY | os.O_APPEND), b"two ")
        settle(self.a, self.b)
        os.write(held, b"three")
        settle(self.b, self.a)
        self.assertEqual([(client / "log").read_text() for client in (self.a, self.b)], ["one two three"] * 2)

    def test_a_working_folder_survives_remote_changes_in_and_around_it(self):
        (self.a / "work").mkdir()
        settle(self.a, self.b)
        folder = self.open(self.b / "work")
        (self.a / "beside").touch()
        self.share("work/inside", b"")
        self.assertEqual(os.readlink(f"/proc/self/fd/{folder}"), str(self.b / "work"))
        self.assertEqual(os.listdir(folder), ["inside"])

    def test_of_two_edits_both_survive(self):
        self.share("notes.txt", b"base")
        self.assertEqual((self.b / "notes.txt").read_text(), "base")
        self.b.relay.cut()
        (self.a / "notes.txt").write_text("from a")
        (self.b / "notes.txt").write_text("from b")
        self.a.sync()
        self.b.relay.heal()
        settle(self.b, self.a)
        for client in (self.a, self.b):
            self.assertEqual((client / "notes.txt").read_text(), "from a")
            self.assertEqual([copy.read_text() for copy in client.path.glob("notes.conflict-b-*.txt")], ["from b"])


class Costs(Pair):
    def test_a_warm_read_makes_no_request(self):
        fill(self.a / "tree/inner", 30, 20 * KIB)
        os.symlink("inner/file-0", self.a / "tree/link")
        settle(self.a, self.b)
        reader = (sys.executable, "-c", READ_EVERYTHING, self.b / "tree")
        # Twice: a read that reaches the daemon makes the kernel ask for the access time once more.
        self.lab.run(*reader)
        self.lab.run(*reader)

        # A daemon that is stopped answers nothing, so even one request would hold the reader up for good.
        self.b.process.send_signal(signal.SIGSTOP)
        self.addCleanup(self.b.process.send_signal, signal.SIGCONT)
        os.waitid(os.P_PID, self.b.process.pid, os.WSTOPPED)
        self.assertEqual(self.lab.run(*reader).stdout.split(), [str(20 * KIB)] * 31)

    def test_a_remount_fetches_nothing_again(self):
        expected = fill(self.a / "tree", 50, 40 * KIB)
        settle(self.a, self.b)
        self.assertEqual(snapshot(self.b / "tree"), expected)
        self.assertEqual(self.b.device("server")["read_bytes"], 50 * 40 * KIB)

        before = self.b.relay.carried["down"]
        self.b.remount()
        self.assertEqual(snapshot(self.b / "tree"), expected)
        self.assertLess(self.b.relay.carried["down"] - before, 10 * KIB)
        self.assertEqual(self.b.device("server")["read_bytes"], 0)

    def test_only_the_bytes_needed_cross_the_network(self):
        data = os.urandom(16 * MIB)
        self.share("big", data)
        file = self.open(self.b / "big", os.O_RDWR)
        _, down = self.b.relay.traffic(lambda: self.assertEqual(os.pread(file, 99, 9 * MIB), data[9 * MIB:][:99]))
        self.assertLess(down, 2 * MIB)
        up, _ = self.b.relay.traffic(lambda: (os.pwrite(file, b"x", 5 * MIB), self.b.sync()))
        self.assertLess(up, 10 * KIB)


class Outages(Pair):
    def test_clients_reconnect_by_themselves_to_a_server_that_was_killed(self):
        self.share("before", b"synced")
        self.server.kill()
        until(lambda: not self.a.status()["connected"], "a misses the server")
        (self.a / "before").write_text("changed meanwhile")
        self.assertGreater(self.a.status()["pending_bytes"], 0)
        self.server.start()
        until(lambda: (self.b / "before").read_text() == "changed meanwhile", "b has the change")

    def test_what_cannot_be_fetched_is_an_error_and_not_empty(self):
        self.share("film", os.urandom(MIB))
        file = self.open(self.b / "film")
        self.b.relay.cut()
        with self.assert_errno(errno.ENETDOWN, errno.EIO):
            os.read(file, MIB)

    def test_a_reader_that_waits_for_the_network_can_be_killed_and_holds_up_nobody(self):
        self.share("film", os.urandom(MIB))
        (self.b / "local").write_text("at hand")
        self.assertTrue((self.b / "film").exists())
        self.b.sync()
        self.b.relay.stall()
        self.addCleanup(self.b.relay.heal)
        reader = self.lab.spawn("reader", "cat", self.b / "film")
        self.assertTrue(self.b.relay.holding.wait(STEP_SECONDS))
        self.assertEqual((self.b / "local").read_text(), "at hand")
        reader.kill()
        self.assertEqual(reader.wait(STEP_SECONDS), -signal.SIGKILL)
