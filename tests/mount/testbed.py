"""A /sys and uevents that umockdev makes up. As a program, this is the process that holds them."""
import ctypes
import ctypes.util
import json
import subprocess
import sys
import unittest
from pathlib import Path

PRELOAD = "libumockdev-preload.so.0"


class Testbed:
    """A process that is started with .environment sees only the devices that are described here."""

    def __init__(self, lab, description):
        if not ctypes.util.find_library("umockdev"):
            raise unittest.SkipTest("umockdev is not installed")
        self.process = lab.spawn("testbed", sys.executable, __file__, description, text=True,
                                 stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                 environment={"LD_PRELOAD": PRELOAD, "TMPDIR": str(lab.root)})
        shim = lab.root / "testbed_shim.so"
        lab.run("cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", shim, Path(__file__).with_name("testbed_shim.c"))
        # For a log file a sanitizer calls mkdir as it starts, which crashes in the preloaded library.
        self.environment = {"LD_PRELOAD": f"{shim} {PRELOAD}", "UMOCKDEV_DIR": self.process.stdout.readline().strip(),
                            "ASAN_OPTIONS": lab.environment["ASAN_OPTIONS"] + ":log_path=stderr",
                            "UBSAN_OPTIONS": lab.environment["UBSAN_OPTIONS"] + ":log_path=stderr"}
        self.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
        assert self.environment["UMOCKDEV_DIR"], "the testbed does not start"
        self.link_numbers(Path(self.environment["UMOCKDEV_DIR"]))

    def link_numbers(self, root):
        """For a process that works in /, umockdev mistakes the "dev" in /sys/dev/block for /dev."""
        (root / "dev/block").mkdir(parents=True, exist_ok=True)
        for link in root.glob("sys/dev/block/*"):
            twin = root / "dev/block" / link.name
            twin.unlink(missing_ok=True)
            twin.symlink_to("/" / link.resolve().relative_to(root))

    def __call__(self, function, *arguments):
        """Calls umockdev_testbed_FUNCTION."""
        print(json.dumps([function, *arguments]), file=self.process.stdin, flush=True)
        assert self.process.stdout.readline(), "the testbed has ended"

    def close(self):
        self.process.communicate()


def serve(description):
    library = ctypes.CDLL(ctypes.util.find_library("umockdev"))
    library.umockdev_testbed_new.restype = ctypes.c_void_p
    library.umockdev_testbed_get_root_dir.restype = ctypes.c_char_p
    testbed = ctypes.c_void_p(library.umockdev_testbed_new())
    assert library.umockdev_testbed_add_from_string(testbed, description.encode(), None)
    print(library.umockdev_testbed_get_root_dir(testbed).decode(), flush=True)
    for function, *arguments in map(json.loads, sys.stdin):
        getattr(library, f"umockdev_testbed_{function}")(testbed, *(each.encode() for each in arguments))
        print("done", flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
