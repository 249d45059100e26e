"""What crosses the network when content is there already, or the link is slow."""
import os
import random
import time

from relay import Relay
from rig import KIB, MIB, Case, fill, needs_fuse, settle, snapshot


@needs_fuse
class KnownContent(Case):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.mounted("a"), self.mounted("b")

    def share_book(self):
        book = random.Random(1).randbytes(24 * MIB)
        (self.a / "book").write_bytes(book)
        settle(self.a, self.b)
        return book

    def sent(self, action):
        up, _ = self.b.relay.traffic(lambda: (action(), self.b.sync()))
        self.a.sync()
        return up

    def copy_by_reading(self, source, target):
        self.lab.run("cp", "-r", "--reflink=never", self.b / source, self.b / target)

    def test_a_file_saved_by_rename_with_an_insertion_sends_little(self):
        book = self.share_book()
        edited = book[:MIB] + b"a few bytes" + book[MIB:]

        def save():
            (self.b / "book.new").write_bytes(edited)
            os.rename(self.b / "book.new", self.b / "book")

        self.assertLess(self.sent(save), len(book) // 5)
        self.assertEqual((self.a / "book").read_bytes(), edited)

    def test_a_large_file_that_is_copied_by_reading_sends_little(self):
        book = self.share_book()
        self.assertLess(self.sent(lambda: self.copy_by_reading("book", "copy")), len(book) // 5)
        self.assertEqual((self.a / "copy").read_bytes(), book)

    def test_small_files_that_are_copied_by_reading_send_no_data(self):
        expected = fill(self.a / "tree", 100, 20 * KIB)
        settle(self.a, self.b)
        self.assertLess(self.sent(lambda: self.copy_by_reading("tree", "copy")), 100 * 2 * KIB)
        self.assertEqual(snapshot(self.a / "copy"), expected)


class DistantRelay(Relay):
    def pass_on(self, data, sink):
        time.sleep(0.02)
        super().pass_on(data, sink)


@needs_fuse
class SlowLink(Case):
    relay_class = DistantRelay

    def test_text_crosses_compressed_in_both_directions(self):
        a, b = self.mounted("a"), self.mounted("b")
        words = [os.urandom(4).hex() for _ in range(200)]
        text = " ".join(random.choices(words, k=MIB // 4))
        a.sync()

        up, _ = a.relay.traffic(lambda: ((a / "text").write_text(text), a.sync()))
        _, down = b.relay.traffic(lambda: (b.sync(), self.assertEqual((b / "text").read_text(), text)))
        self.assertLess(max(up, down), len(text) // 2)
