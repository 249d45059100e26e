#!/usr/bin/env python3
"""Runs tests on real mounts, and reports as cmocka does: report.py MODULE[.CLASS[.TEST]]..."""
import signal
import sys
import unittest


class Report(unittest.TestResult):
    """One verdict for each test, given after its teardown."""

    def startTest(self, test):
        super().startTest(test)
        self.seen = len(self.errors), len(self.failures), len(self.skipped)
        print(f"[ RUN      ] {name_of(test)}", flush=True)

    def stopTest(self, test):
        super().stopTest(test)
        troubles = self.errors[self.seen[0]:] + self.failures[self.seen[1]:]
        skips = self.skipped[self.seen[2]:]
        for part, text in troubles:
            print(part, text, sep="\n")
        for _, reason in skips:
            print(f"skipped: {reason}")
        if troubles and hasattr(test, "lab"):
            print(test.lab.last_words)
        verdict = "  FAILED  " if troubles else "  SKIPPED " if skips else "       OK "
        print(f"[{verdict}] {name_of(test)}", flush=True)


def name_of(test):
    return test.id().split(".", 1)[-1]


def main(names):
    sys.dont_write_bytecode = True
    suite = unittest.defaultTestLoader.loadTestsFromNames(names)
    report = Report()

    def interrupt(*_):
        # An ordinary exception, so that the test at hand is still torn down.
        report.stop()
        raise RuntimeError("interrupted")

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    print(f"[==========] Running {suite.countTestCases()} test(s).", flush=True)
    suite.run(report)
    return 0 if report.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
