"""One mount gives all that a local disk does. Where it matters, a remount shows that the daemon kept it."""
import ctypes
import errno
import fcntl
import mmap
import os
import socket
import sqlite3
import stat
import sys

from rig import KIB, MIB, NOBODY, Case, call_libc, fill, needs_fuse, needs_root, settle, snapshot

AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
KEEP_SIZE, PUNCH_HOLE = 1, 2
SIZE_MAX = 1 << 50


def rename(source, target, flags):
    call_libc("renameat2", AT_FDCWD, os.fsencode(source), AT_FDCWD, os.fsencode(target), flags)


def fallocate(descriptor, mode, offset, length):
    call_libc("fallocate64", descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length))


@needs_fuse
class Mounted(Case):
    def setUp(self):
        super().setUp()
        self.a = self.mounted("a")


class Names(Mounted):
    def test_rename_replaces_keeps_or_exchanges(self):
        one, two, folder = self.a / "one", self.a / "two", self.a / "folder"
        one.write_text("1")
        two.write_text("2")
        (folder / "inner").mkdir(parents=True)
        with self.assert_errno(errno.EEXIST):
            rename(one, two, RENAME_NOREPLACE)
        rename(one, self.a / "three", RENAME_NOREPLACE)
        os.rename(self.a / "three", two)
        rename(two, folder, RENAME_EXCHANGE)
        self.a.remount()
        self.assertEqual(sorted(os.listdir(self.a.path)), ["folder", "two"])
        self.assertEqual((folder.read_text(), os.listdir(two)), ("1", ["inner"]))

    def test_a_folder_that_is_not_empty_stays(self):
        (self.a / "full/inner").mkdir(parents=True)
        (self.a / "empty").mkdir()
        self.a.remount()
        with self.assert_errno(errno.ENOTEMPTY):
            os.rmdir(self.a / "full")
        with self.assert_errno(errno.ENOTEMPTY):
            os.rename(self.a / "empty", self.a / "full")
        self.assertEqual(os.stat(self.a.path).st_nlink, 4)
        os.rename(self.a / "full", self.a / "empty")
        self.assertEqual((os.listdir(self.a / "empty"), os.stat(self.a.path).st_nlink), (["inner"], 3))

    def test_hard_and_symbolic_links(self):
        (self.a / "file").write_text("one")
        os.link(self.a / "file", self.a / "hard")
        os.symlink("hard", self.a / "soft")
        os.symlink("x" * 4095, self.a / "long")
        (self.a / "soft").write_text("two")
        self.a.remount()
        self.assertTrue(os.path.samefile(self.a / "file", self.a / "hard"))
        self.assertEqual(((self.a / "file").read_text(), os.stat(self.a / "file").st_nlink), ("two", 2))
        self.assertEqual(os.readlink(self.a / "long"), "x" * 4095)
        os.unlink(self.a / "file")
        self.assertEqual(os.stat(self.a / "hard").st_nlink, 1)

    def test_names_are_any_bytes_up_to_255(self):
        names = [b"a", b"A", b"new\nline", b"\xff\xfe", b" ", b"-rf", b"n" * 255, b"\xc3\xa9", b"e\xcc\x81"]
        for name in names:
            (self.a / os.fsdecode(name)).write_bytes(name)
        with self.assert_errno(errno.ENAMETOOLONG):
            (self.a / ("n" * 256)).touch()
        self.a.remount()
        self.assertEqual({name: (self.a / os.fsdecode(name)).read_bytes() for name in os.listdir(bytes(self.a.path))},
                         {name: name for name in names})

    def test_inode_numbers_and_listing_order_are_stable(self):
        def listing():
            return [(entry.name, entry.inode(), entry.stat().st_ino) for entry in os.scandir(self.a.path)]

        fill(self.a.path, 300, 0)
        before = listing()
        self.a.remount()
        self.assertEqual(listing(), before)
        self.assertEqual(len({inode for _, inode, stat_inode in before if inode == stat_inode}), 300)

    def test_a_listing_misses_nothing_while_its_entries_are_removed(self):
        expected = fill(self.a / "many", 2000, 0)
        seen = []
        for entry in os.scandir(self.a / "many"):
            seen.append(entry.name)
            os.unlink(entry)
        self.assertEqual(sorted(seen), sorted(expected))

    def test_fifos_and_sockets_work(self):
        os.mkfifo(self.a / "pipe")
        os.mknod(self.a / "old-socket", stat.S_IFSOCK | 0o600)
        self.a.remount()
        self.assertTrue((self.a / "old-socket").is_socket())
        pipe = self.open(self.a / "pipe", os.O_RDWR)
        os.write(pipe, b"through")
        self.assertEqual(os.read(pipe, 99), b"through")
        # By way of a descriptor, as the folder's path may be longer than an address.
        address = f"/proc/self/fd/{self.open(self.a.path)}/socket"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as endpoint:
            endpoint.bind(address)
            endpoint.sendto(b"hello", address)
            self.assertEqual(endpoint.recv(99), b"hello")

    @needs_root
    def test_device_nodes_keep_their_numbers(self):
        os.mknod(self.a / "node", stat.S_IFCHR | 0o600, os.makedev(240, 70000))
        self.a.remount()
        found = os.stat(self.a / "node")
        self.assertEqual((found.st_mode, found.st_rdev), (stat.S_IFCHR | 0o600, os.makedev(240, 70000)))


class Content(Mounted):
    def test_a_copied_range_takes_dirty_pages_and_replaces_cached_ones(self):
        (self.a / "source").write_bytes(b"s" * MIB)
        (self.a / "target").write_bytes(b"t" * MIB)
        self.a.sync()
        source, target = self.open(self.a / "source", os.O_RDWR), self.open(self.a / "target", os.O_RDWR)
        self.assertEqual(os.pread(target, MIB, 0), b"t" * MIB)
        with mmap.mmap(source, MIB) as mapping:
            mapping[:5] = b"dirty"
            self.assertEqual(os.copy_file_range(source, target, 2 * MIB, 0, 1001), MIB)
        with self.assert_errno(errno.EINVAL):
            os.copy_file_range(source, source, 10, 0, 5)

        expected = b"t" * 1001 + b"dirty" + b"s" * (MIB - 5)
        self.assertEqual(os.pread(target, 2 * MIB, 0), expected)
        other = self.mounted("other")
        settle(self.a, other)
        self.assertEqual((other / "target").read_bytes(), expected)

    def test_a_shorter_text_leaves_nothing_of_the_longer(self):
        file = self.a / "file"
        file.write_text("hello")
        file.write_text("x")
        os.truncate(file, 3)
        self.assertEqual(file.read_bytes(), b"x\0\0")
        self.a.remount()
        self.assertEqual(file.read_bytes(), b"x\0\0")

    def test_a_sparse_file_reaches_its_limit(self):
        with open(self.a / "sparse", "wb", buffering=0) as file:
            os.pwrite(file.fileno(), b"x" * (4 * KIB), 0)
            os.pwrite(file.fileno(), b"end", SIZE_MAX - 3)
            with self.assert_errno(errno.EFBIG):
                os.pwrite(file.fileno(), b"x", SIZE_MAX)
            with self.assert_errno(errno.EFBIG):
                file.truncate(SIZE_MAX + 1)
        self.a.remount()
        file = self.open(self.a / "sparse")
        self.assertEqual(os.pread(file, 99, SIZE_MAX - 5), b"\0\0end")
        self.assertLess(os.fstat(file).st_blocks * 512, MIB)
        self.assertIn(os.lseek(file, 0, os.SEEK_HOLE), range(4 * KIB, MIB))
        self.assertIn(os.lseek(file, MIB, os.SEEK_DATA), range(SIZE_MAX - MIB, SIZE_MAX - 2))
        with self.assert_errno(errno.ENXIO):
            os.lseek(file, SIZE_MAX, os.SEEK_DATA)

    def test_fallocate_grows_a_file_and_punches_holes(self):
        data = os.urandom(3 * MIB)
        with open(self.a / "file", "wb", buffering=0) as file:
            file.write(data)
            fallocate(file.fileno(), 0, 0, 4 * MIB)
            fallocate(file.fileno(), KEEP_SIZE, 0, 9 * MIB)
            fallocate(file.fileno(), KEEP_SIZE | PUNCH_HOLE, MIB, MIB)
        self.a.remount()
        self.assertTrue((self.a / "file").read_bytes() == data[:MIB] + bytes(MIB) + data[2 * MIB:] + bytes(MIB))
        self.assertEqual(os.lseek(self.open(self.a / "file"), 0, os.SEEK_HOLE), MIB)

    def test_a_shared_map_outlives_its_descriptor(self):
        with open(self.a / "mapped", "w+b") as file:
            file.truncate(MIB)
            view = mmap.mmap(file.fileno(), MIB)
        with view:
            view[5000:5004] = b"here"
            view.flush()
        self.a.remount()
        self.assertEqual((self.a / "mapped").read_bytes()[4999:5005], b"\0here\0")

    def test_a_file_lives_on_while_it_is_open(self):
        (self.a / "folder").mkdir()
        file = self.open(self.a / "folder/gone", os.O_RDWR | os.O_CREAT)
        os.write(file, b"before, ")
        os.unlink(self.a / "folder/gone")
        os.rmdir(self.a / "folder")
        os.write(file, b"after")
        self.a.sync()
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        self.assertEqual((os.pread(file, 99, 0), os.fstat(file).st_nlink), (b"before, after", 0))
        self.assertEqual(os.listdir(self.a.path), [])

    def test_locks_exclude_within_one_machine(self):
        file = self.open(self.a / "file", os.O_RDWR | os.O_CREAT)
        fcntl.flock(file, fcntl.LOCK_EX)
        with self.assert_errno(errno.EAGAIN):
            fcntl.flock(self.open(self.a / "file"), fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.lockf(file, fcntl.LOCK_EX)
        script = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
        rival = self.lab.run(sys.executable, "-c", script, self.a / "file", check=False)
        self.assertIn("BlockingIOError", rival.stderr)

    def test_sqlite_with_a_write_ahead_log(self):
        database = sqlite3.connect(self.a / "db")
        database.executescript("""
            pragma journal_mode = wal;
            create table numbers(noise);
            with recursive n(i) as (select 1 union all select i + 1 from n where i < 4000)
                insert into numbers select randomblob(200) from n;
            delete from numbers where rowid % 2;
            vacuum;""")
        database.close()
        self.a.remount()
        database = sqlite3.connect(self.a / "db")
        self.addCleanup(database.close)
        self.assertEqual(database.execute("pragma integrity_check").fetchall(), [("ok",)])
        self.assertEqual(database.execute("select count(*) from numbers").fetchall(), [(2000,)])

    def test_a_write_that_returned_survives_the_death_of_the_daemon(self):
        os.listdir(self.a.path)
        self.a.relay.cut()
        expected = fill(self.a / "work", 20, 30 * KIB)
        self.a.kill()
        self.a.mount()
        self.assertEqual(snapshot(self.a / "work"), expected)


class Attributes(Mounted):
    def test_modes_and_nanosecond_times(self):
        file = self.a / "file"
        file.touch()
        file.chmod(0o2751)
        os.utime(file, ns=(-1234567891, 1234567890123456789))
        before = os.stat(file)
        self.a.remount()
        after = os.stat(file)
        self.assertEqual((after.st_mode, after.st_uid, after.st_gid), (stat.S_IFREG | 0o2751, os.getuid(), os.getgid()))
        self.assertEqual((after.st_atime_ns, after.st_mtime_ns), (-1234567891, 1234567890123456789))
        self.assertEqual(after.st_ctime_ns, before.st_ctime_ns)

    def test_user_attributes(self):
        file = self.a / "file"
        file.touch()
        values = {"user.binary": b"\0\xff", "user.empty": b"", "user.large": os.urandom(64 * KIB)}
        for name, value in (values | {"user.removed": b"x"}).items():
            os.setxattr(file, name, value)
        os.removexattr(file, "user.removed")
        with self.assert_errno(errno.EEXIST):
            os.setxattr(file, "user.empty", b"x", os.XATTR_CREATE)
        with self.assert_errno(errno.ENODATA):
            os.setxattr(file, "user.removed", b"x", os.XATTR_REPLACE)
        with self.assert_errno(errno.EOPNOTSUPP):
            os.setxattr(file, "other.name", b"x")
        self.a.remount()
        self.assertEqual({name: os.getxattr(file, name) for name in os.listxattr(file)}, values)

    def test_statfs_gives_the_servers_space(self):
        self.a.sync()
        space = os.statvfs(self.a.path)
        self.assertEqual(space.f_namemax, 255)
        self.assertIn(space.f_bavail, range(1, space.f_blocks + 1))

    def as_nobody(self, script):
        return self.lab.run("sh", "-c", script, "sh", self.a.path, user=NOBODY, group=NOBODY, extra_groups=[],
                            cwd="/", check=False)

    @needs_root
    def test_other_users_need_allow_other_and_permission(self):
        (self.a / "public").write_text("text")
        (self.a / "private").touch(0o600)
        (self.a / "shared").mkdir()
        (self.a / "shared").chmod(0o1777)
        self.assertIn("Permission denied", self.as_nobody('cat "$1/public"').stderr)

        self.a.remount("--allow-other")
        self.assertEqual(self.as_nobody('cat "$1/public" && touch "$1/shared/theirs"').stdout, "text")
        self.assertIn("Permission denied", self.as_nobody('cat "$1/private"').stderr)
        os.chown(self.a / "private", 1234, 5678)
        self.a.remount()
        self.assertEqual(os.stat(self.a / "shared/theirs")[stat.ST_UID:stat.ST_GID + 1], (NOBODY, NOBODY))
        self.assertEqual(os.stat(self.a / "private")[stat.ST_UID:stat.ST_GID + 1], (1234, 5678))

    @needs_root
    def test_another_users_write_clears_setuid(self):
        self.a.remount("--allow-other")
        (self.a / "program").touch()
        (self.a / "program").chmod(0o6777)
        self.assertEqual(self.as_nobody('echo more >> "$1/program"').returncode, 0)
        self.assertEqual(stat.S_IMODE(os.stat(self.a / "program").st_mode), 0o777)

    @needs_root
    def test_another_users_copy_clears_setuid(self):
        self.a.remount("--allow-other")
        (self.a / "source").write_text("text")
        (self.a / "program").touch()
        (self.a / "program").chmod(0o6777)
        copy = "import os; os.copy_file_range(0, 1, 4)"
        self.assertEqual(self.as_nobody(f'python3 -c "{copy}" < "$1/source" 1<> "$1/program"').returncode, 0)
        self.assertEqual((self.a / "program").read_text(), "text")
        self.assertEqual(stat.S_IMODE(os.stat(self.a / "program").st_mode), 0o777)
