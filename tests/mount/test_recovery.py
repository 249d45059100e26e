"""Conflicts as real programs make them, and a server that has gone back in time."""
import os
import re
import shutil
import unittest

from rig import MIB, Case, fill, needs_fuse, settle, snapshot

GIT = "export GIT_CONFIG_NOSYSTEM=1 GIT_{AUTHOR,COMMITTER}_NAME=t GIT_{AUTHOR,COMMITTER}_EMAIL=t@example.invalid"
COMMIT = "commit() { echo $1 > $1; git add $1; git commit -qm $1; }"
# As vim saves: the old file becomes the backup, a new one takes its name, and the backup goes.
VIM = "vim() { mv $1 $1~; echo $2 > $1; rm $1~; }"


@needs_fuse
class Diverging(Case):
    def sh(self, client, script):
        script = f"{GIT}; {COMMIT}; {VIM}; cd \"$0\"; {script}"
        return self.lab.run("bash", "-ec", script, client.path)

    def diverge(self, setup, on_a, *on_b):
        """a works online while b is offline. Each of b's scripts is a transaction of its own."""
        self.a, self.b = a, b = self.mounted("a"), self.mounted("b")
        self.sh(a, setup)
        settle(a, b)
        snapshot(b.path)
        b.sync()
        b.relay.cut()
        self.sh(a, on_a)
        a.sync()
        for number, script in enumerate(on_b):
            if number > 0:
                b.remount()
            self.sh(b, script)
        b.relay.heal()
        settle(b, a)
        self.assertEqual(snapshot(b.path), snapshot(a.path))

    def files(self):
        """Each file's text, by its path with any conflict mark cut down to a star."""
        paths = [path for path in self.a.path.rglob("*") if path.is_file()]
        names = [re.sub(r"\.conflict-b-[-0-9]+", "*", str(path.relative_to(self.a.path))) for path in paths]
        self.assertEqual(len(names), len(set(names)), paths)
        return {name: path.read_text().strip() for name, path in zip(names, paths)}


class Editors(Diverging):
    def test_vim_on_both_leaves_one_copy(self):
        self.diverge("echo 0 > doc.txt", "vim doc.txt a", "vim doc.txt b1", "vim doc.txt b2; vim doc.txt b3")
        self.assertEqual(self.files(), {"doc.txt": "a", "doc*.txt": "b3"})

    def test_vim_against_an_edit_in_place(self):
        self.diverge("echo 0 > doc", "echo a > doc", "vim doc b1", "vim doc b2")
        self.assertEqual(self.files(), {"doc": "a", "doc*": "b2"})

    def test_vim_cut_between_its_steps(self):
        self.diverge("echo 0 > doc", "vim doc a", "mv doc doc~", "echo b > doc", "rm doc~")
        self.assertEqual(self.files(), {"doc": "a", "doc*": "b"})

    def test_vim_cut_between_its_steps_against_an_edit_in_place(self):
        self.diverge("echo 0 > doc", "echo a > doc", "mv doc doc~", "echo b > doc", "rm doc~")
        self.assertEqual(self.files(), {"doc": "a", "doc*": "b"})

    def test_an_edit_does_not_end_up_in_a_backup_that_is_kept(self):
        self.diverge("echo 0 > doc", "echo a > doc", "mv doc doc~; echo b1 > doc", "mv doc doc~; echo b2 > doc")
        self.assertEqual(self.files(), {"doc": "a", "doc*": "b2", "doc~": "b1"})

    def test_saves_by_rename_over_several_transactions(self):
        self.diverge("echo 0 > doc", "echo a > .a; mv .a doc", "echo b1 > .b", "mv .b doc; echo b2 > .b", "mv .b doc")
        self.assertEqual(self.files(), {"doc": "a", "doc*": "b2"})

    def test_hard_links_keep_the_first_edit(self):
        self.diverge("echo 0 > one; ln one two", "echo a > one", "echo b > two")
        files = self.files()
        self.assertEqual((files.pop("one"), files.pop("two"), list(files.values())), ("a", "a", ["b"]))

    def test_a_file_against_a_folder(self):
        self.diverge("true", "echo a > x; mkdir y; echo a > y/f", "mkdir x; echo b > x/f; echo b > y", "echo c > x/g")
        self.assertEqual(self.files(), {"x": "a", "x*/f": "b", "x*/g": "c", "y/f": "a", "y*": "b"})

    def test_names_at_the_length_limit(self):
        names = ["n" * 250 + f"{number}.txt" for number in range(2)]
        self.diverge("true", *("; ".join(f"echo {side}{i} > {name}" for i, name in enumerate(names)) for side in "ab"))
        self.assertEqual(sorted(path.read_text() for path in self.a.path.glob("*.txt")),
                         ["a0\n", "a1\n", "b0\n", "b1\n"])


@unittest.skipUnless(shutil.which("git"), "git is not installed")
class Git(Diverging):
    def check(self, on_a, *on_b, setup="true", commits=("a", "b")):
        self.diverge(f"git init -q -b main; commit base; {setup}", on_a, *on_b)
        for client in self.a, self.b:
            result = self.sh(client, "git fsck --full --no-dangling")
            self.assertEqual(result.stdout + result.stderr, "")
            result = self.sh(client, "git status > /dev/null; git stash list > /dev/null; git log --all --format=%s")
            self.assertLessEqual(set(commits), set(result.stdout.splitlines()))
            self.assertEqual(result.stderr, "")
            self.sh(client, f"commit after-{client.name}")
            client.sync()
            settle(self.a, self.b)
        self.sh(self.a, "git gc -q; git fsck --full")

    def branches(self):
        return self.sh(self.a, "git for-each-ref --format='%(refname:short)' refs/heads").stdout.split()

    def test_both_commit(self):
        self.check("commit a", "commit b1", "commit b")
        self.assertEqual(len(self.branches()), 2)

    def test_the_first_collects(self):
        self.check("commit a; git gc -q", "commit b1", "commit b")

    def test_the_second_collects(self):
        self.check("commit a", "commit b; git gc -q")

    def test_both_collect(self):
        self.check("commit a; git gc -q", "commit b", "git gc -q", setup="git gc -q")

    def test_a_packed_branch_is_packed_again_by_the_first(self):
        self.check("commit a; git pack-refs --all", "commit b", setup="git pack-refs --all")

    def test_a_packed_branch_is_packed_again_by_the_second(self):
        self.check("commit a", "commit b; git pack-refs --all", setup="git pack-refs --all")

    def test_a_new_branch_lives_only_in_the_packed_refs_that_lost(self):
        self.check("commit a; git gc -q", "git switch -qc topic/x; commit b; git switch -q main; git gc -q")
        self.assertIn("topic/x", self.branches())

    def test_collecting_against_a_commit_makes_no_branch(self):
        self.check("commit a", "git gc -q", commits=["a"])
        self.assertEqual(self.branches(), ["main"])

    def test_a_commit_against_collecting_makes_no_branch(self):
        self.check("git gc -q", "commit b", commits=["b"])
        self.assertEqual(self.branches(), ["main"])

    def test_the_same_object_and_the_same_new_branch(self):
        script = "git switch -qc topic; echo same > same; git add same; commit {}"
        self.check(script.format("a"), script.format("b"))

    def test_both_stash(self):
        script = "commit {0}; echo {0} >> base; git stash -q -m {0}"
        self.check(script.format("a"), script.format("b"), commits=["a", "b", "On main: a", "On main: b"])


@needs_fuse
class RestoredServer(Case):
    def test_a_plain_copy_of_the_folder_gets_back_what_it_lacks(self):
        a = self.mounted("a")
        (a / "old").write_text("old")
        (a / "edited").write_text("before")
        a.sync()
        self.server.stop()
        copy = shutil.copytree(self.server.folder, self.lab.root / "copy", ignore=shutil.ignore_patterns("server.*"))
        self.server.start()

        fill(a / "new/deep", 3, 8 * MIB)
        (a / "edited").write_text("after")
        os.symlink("old", a / "link")
        os.setxattr(a / "old", "user.note", b"lost")
        a.sync()
        self.server.kill()
        (a / "edited").write_text("pending")
        expected = snapshot(a.path)

        self.server.folder = copy
        self.server.start()
        a.sync()
        fresh = self.mounted("fresh")
        self.assertEqual((snapshot(fresh.path), snapshot(a.path)), (expected, expected))
        self.assertEqual(os.getxattr(fresh / "old", "user.note"), b"lost")
