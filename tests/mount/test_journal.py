"""A real journal that is damaged while its work is unsent."""
import errno
import os

from lab import until
from rig import KIB, MIB, Case, fill, needs_fuse, settle, snapshot


@needs_fuse
class Damage(Case):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")
        os.listdir(self.a.path)
        self.a.sync()
        self.a.relay.cut()

    def overwrite(self, path, offset, data):
        with open(path, "r+b") as file:
            file.seek(offset)
            file.write(data)

    def segment(self):
        return min(self.a.home.glob("journal/*.pack"))

    def test_damaged_data_is_named_offline_and_the_rest_gets_through(self):
        before = fill(self.a / "before", 5, 20 * KIB)
        content = os.urandom(MIB)
        (self.a / "victim").write_bytes(content)
        after = fill(self.a / "after", 5, 20 * KIB)
        self.a.kill()
        self.overwrite(self.segment(), self.segment().read_bytes().index(content[MIB // 2:][:64]), bytes(64))
        self.overwrite(self.segment(), 0, bytes(32))

        self.a.mount()
        until(lambda: "victim" in str(self.a.status()), "the status names the file")
        kept = [path.read_bytes() for path in self.a.home.glob("damaged/*.bytes")]
        self.assertTrue(any(content[MIB // 2 + 64:][:64] in each for each in kept))

        self.a.relay.heal()
        settle(self.a, self.b)
        for client in self.a, self.b:
            self.assertEqual((snapshot(client / "before"), snapshot(client / "after")), (before, after))
            with self.assert_errno(errno.EIO):
                (client / "victim").read_bytes()
            self.assertEqual(os.pread(self.open(client / "victim"), 4 * KIB, 0), content[:4 * KIB])

    def test_a_damaged_checkpoint_loses_nothing(self):
        for number in range(5):
            (self.a / f"film-{number}").write_bytes(os.urandom(16 * MIB))
        expected = snapshot(self.a.path)
        store = self.a.home / "journal/overlay"
        until(store.exists, "there is a checkpoint")
        self.a.unmount()
        self.overwrite(store, 8 * KIB, bytes(store.stat().st_size - 8 * KIB))

        self.a.mount()
        self.assertEqual(snapshot(self.a.path), expected)
        self.a.relay.heal()
        settle(self.a, self.b)
        self.assertEqual(snapshot(self.b.path), expected)
