"""Who gets in, and who can read the keys."""
import errno
import json
import os
import stat
import sys

from rig import NOBODY, Case, needs_fuse, needs_root, settle

# It becomes the other user only once it runs: the interpreter may lie where that user cannot reach it.
ASK_FOR_STATUS = """
import contextlib, os, socket, sys
os.chdir(sys.argv[1])
os.setuid(int(sys.argv[2]))
with socket.socket(socket.AF_UNIX) as control:
    control.connect("control")
    with contextlib.suppress(ConnectionError):
        control.sendall(b'{"version": 1, "request": "status"}\\n')
        print(control.makefile().readline())
"""


@needs_fuse
class Clients(Case):
    def setUp(self):
        super().setUp()
        self.a = self.mounted("a")
        (self.a / "secret").write_text("one")
        self.a.sync()

    def test_a_read_only_client_changes_nothing(self):
        reader = self.mounted("reader", "--read-only")
        self.assertEqual((reader / "secret").read_text(), "one")
        for change in ((reader / "new").touch, (reader / "secret").unlink, lambda: (reader / "secret").write_text("")):
            with self.assert_errno(errno.EROFS):
                change()

    def test_a_client_reaches_only_its_own_volume(self):
        other = self.mounted("other", "--volume", "elsewhere")
        (other / "theirs").touch()
        settle(other, self.a)
        self.assertEqual((os.listdir(other.path), os.listdir(self.a.path)), (["theirs"], ["secret"]))

    def test_a_revoked_client_is_shut_out_at_once(self):
        thief = self.mounted("thief")
        self.assertEqual(os.listdir(thief.path), ["secret"])
        self.assertIn("thief", self.server.admin("clients").stdout)
        self.server.admin("revoke", "thief")
        (self.a / "later").write_text("two")
        (thief / "planted").touch()
        self.a.sync()
        self.assert_refused(thief("sync", check=False), "revoked|admit")
        self.a.sync()
        self.assertEqual(sorted(os.listdir(self.a.path)), ["later", "secret"])
        self.assertNotIn("later", os.listdir(thief.path))


@needs_fuse
class Privacy(Case):
    def test_keys_and_data_are_for_their_owner_alone_whatever_the_umask(self):
        os.umask(0)
        a = self.mounted("a")
        (a / "file").write_text("text")
        a.sync()
        paths = [path for folder in (a.home, self.server.folder) for path in (folder, *folder.rglob("*"))]
        self.assertIn(a.home / "membership", paths)
        self.assertEqual([path for path in paths if path.lstat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)], [])

    @needs_root
    def test_the_control_socket_refuses_another_user_even_if_its_mode_would_not(self):
        a = self.mounted("a")
        a.home.chmod(0o755)
        (a.home / "control").chmod(0o777)

        def answer_to(user):
            return self.lab.run(sys.executable, "-c", ASK_FOR_STATUS, a.home, user).stdout

        self.assertEqual(json.loads(answer_to(0))["result"]["pid"], a.process.pid)
        self.assertNotIn("result", answer_to(NOBODY))
