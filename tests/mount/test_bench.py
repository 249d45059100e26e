"""The benchmark runs from end to end, on a few files. No figure is judged."""
import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from lab import BLUEFS, STEP_SECONDS
from rig import needs_fuse, needs_root
from stick import require

BENCH = Path(__file__).resolve().parents[2] / "bench"


@needs_fuse
@needs_root
@unittest.skipUnless(os.path.exists("/dev/loop-control"), "this needs a loop device")
class Comparison(unittest.TestCase):
    def setUp(self):
        require("mkfs.ext4")
        self.report = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def bench(self, program, *words):
        return subprocess.run([BENCH / program, *map(str, words)], capture_output=True, text=True,
                              env=os.environ | {"BUILD": str(BLUEFS.parent)})

    def compare(self, *words):
        return self.bench("compare", "--systems", "bluefs", "--links", "wan", "--workloads", "tree", "--scale", 0.05,
                          "--growth", 2, "--limit", STEP_SECONDS, "--into", self.report, *words)

    def test_the_saved_figures_give_the_same_report_again(self):
        run = self.compare("--minutes", 3)
        self.assertEqual(run.returncode, 0, run.stderr)
        self.assertRegex(run.stdout, r"\| read tree, cold \| [\d.]+ s \|")
        self.assertIn("At 2 times the size", run.stdout)
        ElementTree.parse(self.report / "chart.svg")
        self.assertEqual(self.bench("summarize", self.report).stdout, run.stdout)

    def test_a_run_that_is_out_of_time_fails_and_gives_no_figure(self):
        run = self.compare("--minutes", 1e-9)
        self.assertEqual(run.returncode, 1, run.stderr)
        self.assertIn("out of time", run.stdout)
        self.assertEqual(json.loads((self.report / "results.json").read_text())["trials"], [])
