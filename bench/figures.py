"""What a comparison has measured, and the file that keeps it."""
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

BLUEFS, LOCAL_DISK, PEERS = "bluefs", "local", ("sshfs", "rclone")
LAN, WAN = "lan", "wan"
SECONDS, MILLISECONDS = "s", "ms"
ANDREW = "Andrew: all three"
FAILED = "failed"
RESULTS = "results.json"


class Over(NamedTuple):
    """The work was stopped at its time limit, so it takes more than this."""

    least: float


# A number, or why there is none.
Value = float | Over | str


class Case(NamedTuple):
    link: str
    system: str
    growth: int = 1


class Row(NamedTuple):
    name: str
    unit: str = SECONDS
    is_cost: bool = False


def rank(value: Value) -> float:
    return value if isinstance(value, float) else math.inf


@dataclass
class Figures:
    machine: str
    runs: int
    limit: int  # in seconds, for each row
    links: dict[str, str]  # the name of each
    sizes: dict[str, str]  # of the work on each link, in words
    troubles: list[str] = field(default_factory=list)
    trials: list[tuple[Case, Row, Value]] = field(default_factory=list)

    def save(self, path: Path) -> None:
        trials = [{**case._asdict(), "row": row._asdict(),
                   "value": value._asdict() if isinstance(value, Over) else value}
                  for case, row, value in self.trials]
        path.write_text(json.dumps(vars(self) | {"trials": trials}, indent=1))

    @classmethod
    def load(cls, path: Path) -> "Figures":
        saved = json.loads(path.read_text())
        saved["trials"] = [(Case(*(each[name] for name in Case._fields)), Row(**each["row"]),
                            Over(**each["value"]) if isinstance(each["value"], dict) else each["value"])
                           for each in saved["trials"]]
        return cls(**saved)

    def cases(self) -> list[Case]:
        return list(dict.fromkeys(case for case, _, _ in self.trials))

    def rows(self) -> list[Row]:
        return list(dict.fromkeys(row for _, row, _ in self.trials))

    def values(self, case: Case, row: Row) -> list[Value]:
        return [value for each_case, each_row, value in self.trials if (each_case, each_row) == (case, row)]

    def median(self, case: Case, row: Row) -> Value | None:
        """Of an even number of runs, the worse of the middle two."""
        values = self.values(case, row)
        return sorted(values, key=rank)[len(values) // 2] if values else None

    def ratio(self, case: Case, baseline: Case, row: Row) -> float | None:
        value, base = self.median(case, row), self.median(baseline, row)
        return value / base if isinstance(value, float) and isinstance(base, float) and base else None
