"""The CPU time and the anonymous memory of daemons, each with the processes that it has started."""
import contextlib
import itertools
import os
import threading
from collections import defaultdict
from pathlib import Path

SAMPLE_SECONDS = 0.05
SAMPLES_PER_SEARCH = 20
# Of /proc/PID/stat, counted from the field after the name.
PARENT, SESSION, USER_TICKS, SYSTEM_TICKS = 1, 3, 11, 12


def stat_fields(pid: int) -> list[bytes]:
    return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()


def anonymous_bytes(pid: int) -> int:
    resident, of_files = map(int, Path(f"/proc/{pid}/statm").read_bytes().split()[1:3])
    return (resident - of_files) * os.sysconf("SC_PAGE_SIZE")


class Meter:
    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.ticks: dict[str, dict[int, int]] = defaultdict(dict)
        self.present: dict[str, int] = {}
        self.peaks: dict[str, int] = defaultdict(int)
        self.lock = threading.Lock()
        self.stopped = threading.Event()
        threading.Thread(target=self.keep_sampling, daemon=True).start()

    def stop(self) -> None:
        self.stopped.set()

    def watch(self, name: str, pid: int) -> None:
        """The process must lead a session. A name may be used again, and then its figures go on."""
        with self.lock:
            self.names[pid] = name

    def keep_sampling(self) -> None:
        for number in itertools.count():
            if self.stopped.wait(SAMPLE_SECONDS):
                return
            self.sample(search=number % SAMPLES_PER_SEARCH == 0)

    def find_offspring(self) -> None:
        """The children of sshd leave its session, and the ssh of sshfs leaves its parent."""
        for pid in sorted(int(name) for name in os.listdir("/proc") if name.isdigit()):
            with contextlib.suppress(OSError, IndexError):
                fields = stat_fields(pid)
                if name := self.names.get(int(fields[PARENT])) or self.names.get(int(fields[SESSION])):
                    self.names[pid] = name

    def sample(self, search: bool = True) -> None:
        with self.lock:
            if search:
                self.find_offspring()
            self.present = defaultdict(int)
            for pid, name in list(self.names.items()):
                try:
                    fields = stat_fields(pid)
                    self.ticks[name][pid] = int(fields[USER_TICKS]) + int(fields[SYSTEM_TICKS])
                    self.present[name] += anonymous_bytes(pid)
                except (OSError, IndexError):
                    del self.names[pid]
                self.peaks[name] = max(self.peaks[name], self.present[name])

    def memory(self, name: str) -> int:
        self.sample()
        with self.lock:
            return self.present[name]

    def take_peak(self, name: str) -> int:
        """The most memory since the last call."""
        self.sample()
        with self.lock:
            return self.peaks.pop(name, 0)

    def cpu_seconds(self) -> float:
        """Of all, since their start."""
        self.sample()
        with self.lock:
            return sum(sum(ticks.values()) for ticks in self.ticks.values()) / os.sysconf("SC_CLK_TCK")
