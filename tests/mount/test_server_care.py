"""The commands server check, server backup and server purge."""
import errno
import os
import shutil
import threading
import unittest

from rig import Case, Server, fill, needs_fuse, needs_root, settle, snapshot

MIB = 1 << 20


def size_of_packs(folder):
    return sum(path.stat().st_size for path in (folder / "packs").iterdir())


@needs_fuse
class Care(Case):
    def setUp(self):
        super().setUp()
        self.a = self.mounted("a")
        self.kept = fill(self.a / "kept", 2, MIB)
        self.a.sync()

    def test_check_names_a_damaged_file_which_reads_as_an_error(self):
        self.assertIn("whole", self.server.admin("check").stdout)
        [pack] = (self.server.folder / "packs").iterdir()
        with open(pack, "r+b") as file:
            file.seek(1000)
            file.write(b"damage")

        result = self.server.admin("check", check=False)
        self.assert_refused(result, "not whole")
        self.assertEqual(result.stdout, "damaged: kept/file-0 (volume main)\n")
        with self.assert_errno(errno.EIO):
            (self.mounted("b") / "kept/file-0").read_bytes()

        result = self.server.admin("backup", self.lab.root / "backup", check=False)
        self.assert_refused(result, "lacks damaged chunks")

    def test_a_purge_tells_of_a_pack_that_it_passes_over(self):
        (self.a / "kept/file-1").unlink()
        self.a.sync()
        [pack] = (self.server.folder / "packs").iterdir()
        with open(pack, "r+b") as file:
            file.seek(1000)
            file.write(b"damage")
        self.assertIn("passed over (1)", self.server.admin("purge").stderr)

    def test_purge_frees_the_space_whether_or_not_the_server_runs(self):
        for running in (True, False):
            fill(self.a / "junk", 1, 4 * MIB)
            self.a.sync()
            (self.a / "junk/file-0").unlink()
            self.a.sync()
            if not running:
                self.server.stop()

            self.server.admin("purge", "--older-than", "1h")
            self.assertGreater(size_of_packs(self.server.folder), 6 * MIB)
            self.assertRegex(self.server.admin("purge").stdout, r"Freed 4(\.0)? MiB")
            self.assertLess(size_of_packs(self.server.folder), 2.1 * MIB)
        self.server.start()
        self.assertEqual(snapshot(self.mounted("b") / "kept"), self.kept)

    def test_backups_beside_a_writer_are_whole_and_can_be_served(self):
        backup, done = self.lab.root / "backup", threading.Event()

        def keep_writing():
            while not done.is_set():
                fill(self.a / "busy", 3, 100000)
                self.a.sync()

        writer = threading.Thread(target=keep_writing)
        writer.start()
        try:
            for _ in range(3):
                self.server.admin("backup", backup)
                self.server.admin("purge")
        finally:
            done.set()
            writer.join()

        self.server.stop()
        self.server.folder = backup
        self.server.start()
        self.server.admin("check")
        b = self.mounted("b")
        settle(self.a, b)
        self.assertEqual(snapshot(b.path), snapshot(self.a.path))

    def test_saving_again_repairs_a_pack_that_was_removed_while_open(self):
        data = os.urandom(200_000)
        (self.a.path / "first").write_bytes(data)
        self.a.sync()
        for pack in (self.server.folder / "packs").iterdir():
            pack.unlink()

        (self.a.path / "second").write_bytes(data)
        self.a.sync()
        self.server.stop()
        self.server.start()
        self.assertEqual((self.mounted("b").path / "first").read_bytes(), data)

    def test_a_backup_that_lost_its_packs_gets_them_again(self):
        backup = self.lab.folder("backup")
        (self.a.path / "notes").write_bytes(os.urandom(200_000))
        self.a.sync()
        self.server.admin("backup", backup)
        for pack in (backup / "packs").iterdir():
            pack.unlink()

        self.server.admin("backup", backup)
        self.server.stop()
        self.server.folder = backup
        self.assertIn("whole", self.server.admin("check").stdout)

    def test_a_backup_the_wrong_way_round_changes_no_setting(self):
        live, backup = self.server.folder, self.lab.folder("backup")
        self.server.admin("backup", backup)
        (self.a.path / "notes").write_text("newer than the backup")
        self.a.sync()
        self.server.stop()
        (live / "server.conf").write_text('retention = "365d";\n')
        (backup / "server.conf").write_text('retention = "1d";\n')

        self.server.folder = backup
        self.assert_refused(self.server.admin("backup", live, check=False), "left as it is")
        self.assertEqual((live / "server.conf").read_text(), 'retention = "365d";\n')

    @unittest.skipUnless(os.geteuid() == 0, "only root can give a folder away")
    def test_root_writes_no_packs_for_another_user(self):
        backup = self.lab.root / "backup"
        self.server.stop()
        self.server.admin("backup", backup)
        for folder in (self.server.folder, backup):
            os.chown(folder / "packs", 65534, 65534)
        for words in (["purge"], ["run", "--listen", "127.0.0.1:0"], ["backup", backup]):
            self.assert_refused(self.server.admin(*words, check=False), "belongs to user 65534")

    def test_a_backup_goes_nowhere_that_it_could_harm(self):
        other, photos = Server(self.lab, "other"), self.lab.folder("photos")
        self.addCleanup(other.stop)
        (photos / "holiday.jpg").write_text("mine")

        for destination, cause in ((photos, "holiday.jpg"), (other.folder, "another server"),
                                   (self.server.folder, "inside"), (self.server.folder / "in/side", "inside")):
            self.assert_refused(self.server.admin("backup", destination, check=False), cause)
        self.assertEqual([path.name for path in photos.iterdir()], ["holiday.jpg"])


@needs_fuse
@needs_root
@unittest.skipUnless(shutil.which("mkfs.ext4") and os.path.exists("/dev/loop-control"), "this needs a loop device")
class FullDisk(Case):
    def setUp(self):
        super().setUp()
        image, self.disk = self.lab.root / "image", self.lab.folder("disk")
        with open(image, "wb") as file:
            file.truncate(64 * MIB)
        self.lab.run("mkfs.ext4", "-q", "-m", "0", image)
        self.lab.run("mount", "-o", "loop", image, self.disk)
        self.server.stop()
        self.server.folder = self.disk / "server"
        self.server.start()

    def take_every_byte(self):
        with open(self.disk / "other", "ab", buffering=0) as file:
            for size in (MIB, 1024):
                with self.assert_errno(errno.ENOSPC):
                    while True:
                        file.write(bytes(size))
                os.fsync(file.fileno())

    def test_deletes_and_a_purge_work_after_another_program_has_filled_the_disk(self):
        a = self.mounted("a")
        kept = fill(a / "kept", 2, MIB // 2)
        fill(a / "junk", 300, 20000)
        a.sync()
        b = self.mounted("b")
        self.take_every_byte()
        self.server.kill()
        self.server.start()

        shutil.rmtree(a / "junk")
        a.sync()
        self.take_every_byte()
        self.assertRegex(self.server.admin("purge").stdout, r"Freed 5\.\d MiB")
        b.sync()
        self.assertEqual(snapshot(b / "kept"), kept)
        self.assertIn("whole", self.server.admin("check").stdout)


class BadInput(Case):
    def test_an_empty_folder_is_no_store(self):
        self.server.stop()
        self.server.folder = self.lab.folder("empty")
        self.assert_refused(self.server.admin("check", check=False), "no server's data")
        self.assertEqual(list(self.server.folder.iterdir()), [])

    def test_a_wrong_setting_names_its_line(self):
        self.server.stop()
        (self.server.folder / "server.conf").write_text('# mine\nretension = "7d";\n')
        result = self.server.admin("run", "--listen", "127.0.0.1:0", check=False)
        self.assert_refused(result, r"server.conf:2.*retension")
