"""The commands conflicts, resolve, history, restore and watch."""
import json
import os
import shutil
import signal
import subprocess

from lab import BLUEFS, STEP_SECONDS, until
from rig import Case, fill, needs_fuse, settle, snapshot

ODD_NAME = b"odd \xff\n\x1b[2J"


def listed(client, *words, **options):
    return json.loads(client(*words, "--json", **options).stdout)


def sizes(client, path, **options):
    return [version["size"] for version in listed(client, "history", path, **options)]


@needs_fuse
class Pair(Case):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")

    def share(self, name, text):
        (self.a / name).write_text(text)
        settle(self.a, self.b)
        self.assertEqual((self.b / name).read_text(), text)

    def diverge(self, first, second):
        settle(self.a, self.b)
        os.listdir(self.a.path), os.listdir(self.b.path)
        self.server.stop()
        self.lab.run("sh", "-ec", first, cwd=self.a.path)
        self.lab.run("sh", "-ec", second, cwd=self.b.path)
        self.b.unmount()
        self.server.start()
        self.a.sync()
        self.b.mount()
        settle(self.b, self.a)


class Conflicts(Pair):
    def test_every_client_lists_one_and_any_can_end_it(self):
        self.share("doc.txt", "base")
        self.diverge("printf a > doc.txt", "printf bb > doc.txt")
        [conflict] = listed(self.a, "conflicts")
        self.assertEqual(listed(self.b, "conflicts"), [conflict])
        self.assertEqual((conflict["path"], conflict["kind"], conflict["client"]), ("doc.txt", "edit", "b"))
        self.assertIn(conflict["copy"], self.a("conflicts").stdout)
        self.assertEqual(self.a.status()["conflicts"], 1)
        self.assertRegex(self.b("status").stdout, r"Conflicts +1")

        self.assertEqual((self.a / "doc.txt").read_text(), "a")
        self.a("resolve", conflict["copy"], "--keep", "copy", cwd=self.a.path)
        self.assertEqual(os.listdir(self.a.path), ["doc.txt"])
        self.assertEqual((self.a / "doc.txt").read_text(), "bb")
        self.assertEqual(self.a.status()["conflicts"], 0)
        self.assertEqual(listed(self.b, "conflicts"), [])
        self.assertEqual(sizes(self.b, self.b / "doc.txt"), [2, 1, 4])

    def test_a_long_list_is_whole_and_ends_with_its_copies(self):
        write = "for n in $(seq -f %0250g 400); do echo {} > $n; done"
        self.diverge(write.format("a"), write.format("b"))
        conflicts = listed(self.a, "conflicts")
        self.assertEqual(sorted(int(conflict["path"]) for conflict in conflicts), list(range(1, 401)))
        for conflict in conflicts[1:]:
            (self.a / conflict["copy"]).unlink()
        self.assertEqual(listed(self.a, "conflicts"), conflicts[:1])

    def test_all_hard_links_get_the_copy(self):
        self.share("one", "base")
        os.link(self.a / "one", self.a / "two")
        self.diverge("printf a > one", "printf bb > one")
        [conflict] = listed(self.a, "conflicts")
        self.a("resolve", self.a / conflict["path"], "--keep", "copy")
        self.assertEqual({path.name: path.read_text() for path in self.a.path.iterdir()}, {"one": "bb", "two": "bb"})

    def test_a_large_folder_that_loses_against_a_file_can_be_restored(self):
        self.diverge("echo file > x", "mkdir -p x/deep; cd x/deep; seq 2500 | xargs touch")
        [conflict] = listed(self.a, "conflicts")
        self.a("resolve", self.a / "x", "--keep", "original")
        self.assertEqual(os.listdir(self.a.path), ["x"])
        self.a("restore", self.a / conflict["copy"])
        self.assertEqual(len(os.listdir(self.a / conflict["copy"] / "deep")), 2500)


class History(Pair):
    def test_a_restore_shows_at_once_and_can_be_undone(self):
        self.share("doc", "one")
        self.share("doc", "second")
        new, old = listed(self.b, "history", self.b / "doc")
        self.assertEqual((new["size"], old["size"], old["client"]), (6, 3, "a"))
        self.assertRegex(self.b("history", self.b / "doc").stdout, f"(?m)^{old['version']} ")
        for version, text in ((old, "one"), (new, "second")):
            self.b("restore", self.b / "doc", "--version", version["version"])
            self.assertEqual((self.b / "doc").read_text(), text)

    def test_a_tree_comes_back_on_the_machine_that_has_just_deleted_it(self):
        fill(self.a / "tree/many", 1200, 10)
        fill(self.a / "tree/deep/large", 2, 1 << 20)
        os.symlink("many", self.a / "tree/link")
        os.link(self.a / "tree/many/file-1", self.a / "tree/hard")
        before = snapshot(self.a / "tree")
        self.a.sync()
        shutil.rmtree(self.a / "tree")
        self.assertFalse((self.a / "tree").exists())
        self.a("restore", self.a / "tree")
        self.assertEqual(snapshot(self.a / "tree"), before)
        (self.a / "tree/many/new").write_text("new")
        settle(self.a, self.b)
        self.assertEqual(snapshot(self.b / "tree"), snapshot(self.a / "tree"))

    def test_paths_are_as_a_shell_means_them(self):
        (self.a / "folder").mkdir()
        self.share("folder/doc", "four")
        os.symlink(self.a / "folder", self.lab.root / "outside")
        os.symlink("folder/doc", self.a / "inside")
        shutil.rmtree(self.a / "folder")
        for path in (self.lab.root / "outside/doc", self.a / "inside", "./folder/../folder//doc"):
            self.assertEqual(sizes(self.a, path, cwd=self.a.path), [4])
        self.a("restore", self.a / "inside")
        self.assertEqual((self.a / "inside").read_text(), "four")

    def test_bad_input_gets_one_line(self):
        self.share("doc", "text")
        os.symlink("loop", self.a / "loop")
        reader, doc = self.mounted("reader", "--read-only"), self.a / "doc"
        for words, cause, status in [
            (("history", self.lab.root), "outside the mount", 1),
            (("watch", self.b.path), "outside the mount", 1),
            (("restore", self.a / ".."), "outside the mount", 1),
            (("history", ""), "empty", 2),
            (("history", self.a / "loop"), "circle", 1),
            (("history", self.a / ("n" * 256)), "too long", 1),
            (("history", self.a / "absent"), "knows no file", 1),
            (("history", self.a.path), "is a folder", 1),
            (("restore", self.a / "absent"), "nothing that was deleted", 1),
            (("restore", doc), "exists", 1),
            (("restore", doc, "--version", "999"), "no version 999", 1),
            (("restore", doc, "--version", "2x"), "cannot be", 2),
            (("restore", doc, "--version", "0"), "cannot be", 2),
            (("resolve", doc), "what to keep", 2),
            (("resolve", doc, "--keep", "mine"), "cannot be", 2),
            (("resolve", doc, "--keep", "both"), "no conflict", 1),
        ]:
            with self.subTest(words=words):
                self.assert_refused(self.a(*words, check=False), cause, status)
        self.assertEqual(sizes(reader, reader / "doc"), [4])
        self.assert_refused(reader("restore", reader / "doc", check=False), "read-only")

        self.server.stop()
        for words in (["conflicts"], ["history", doc], ["restore", doc], ["resolve", doc, "--keep=both"], ["watch"]):
            self.assert_refused(self.a(*words, check=False), "server")
        self.a.unmount()
        self.assert_refused(self.a("conflicts", check=False), "no daemon")


class Watch(Pair):
    def watch(self, *words, **options):
        environment = {"BLUEFS_HOME": str(self.b.home)}
        return self.lab.spawn("watch", BLUEFS, "watch", *words, environment=environment, **options)

    def poke_until(self, condition):
        """Nothing tells when a watch has begun, but its first event."""
        def poke():
            (self.a / "poke").touch()
            self.a.sync()
            return condition()
        until(poke, "the watch has noticed a change")

    def output(self):
        return (self.lab.root / "watch.log").read_bytes()

    def events(self):
        events = [json.loads(line) for line in self.output().split(b"\n")[:-1]]
        return [event for event in events if event["path"] != "poke"]

    def test_each_kind_of_change_is_one_event(self):
        watch = self.watch("--json")
        self.poke_until(self.output)
        (self.b / "own").touch()
        for command in ("echo 1 > doc", "echo 2 >> doc", "chmod 600 doc", "mv doc moved", "rm moved", "chmod 750 ."):
            self.lab.run("sh", "-c", command, cwd=self.a.path)
            self.a.sync()
        (self.a / os.fsdecode(ODD_NAME)).mkdir()
        until(lambda: len(self.events()) >= 7, "all events have come")
        *events, odd = self.events()
        self.assertEqual([(event["event"], event["path"], event["old_path"], event["client"]) for event in events],
                         [("created", "doc", None, "a"), ("modified", "doc", None, "a"),
                          ("attributes", "doc", None, "a"), ("renamed", "moved", "doc", "a"),
                          ("deleted", "moved", None, "a"), ("attributes", ".", None, "a")])
        self.assertEqual(bytes.fromhex(odd["path_hex"]), ODD_NAME)
        watch.send_signal(signal.SIGINT)
        self.assertEqual(watch.wait(STEP_SECONDS), 0)

    def test_a_stopped_watch_misses_nothing_across_an_outage(self):
        watch = self.watch("--json")
        self.poke_until(self.output)
        watch.send_signal(signal.SIGSTOP)
        names = [f"{number:0200}" for number in range(1500)]
        for name in names:
            (self.a / name).mkdir()
        settle(self.a, self.b)
        self.server.stop()
        watch.send_signal(signal.SIGCONT)
        self.server.start()
        self.b.sync()
        until(lambda: len(self.events()) >= len(names), "all events have come")
        self.assertEqual([event["path"] for event in self.events()], names)

    def test_lines_are_text_and_it_ends_with_the_daemon(self):
        watch = self.watch(self.b.path)
        self.poke_until(self.output)
        (self.a / os.fsdecode(ODD_NAME)).mkdir()
        until(lambda: rb"odd \xff\x0a\x1b[2J" in self.output(), "the name has come, escaped")
        self.b.unmount()
        self.assertEqual(watch.wait(STEP_SECONDS), 1)
        self.assertIn(b"the daemon has ended", self.output())

    def test_it_ends_quietly_when_nobody_reads(self):
        watch = self.watch(stdout=subprocess.PIPE)
        watch.stdout.close()
        self.assertEqual(watch.wait(STEP_SECONDS), 0)
        self.assertEqual(self.output(), b"")
