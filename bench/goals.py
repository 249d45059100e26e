"""Figures that are held against goals."""
import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Finding(NamedTuple):
    what: str
    figure: str
    goal: str = ""
    met: bool = True

    def cells(self) -> list[str]:
        return [self.what, self.figure, self.goal if self.met else f"{self.goal}: MISSED"]


def show(title: str, findings: Iterable[Finding]) -> list[Finding]:
    """Prints a table, each row as soon as it is measured."""
    shown = []
    print(f"| {title} | measured | goal |\n|---|---|---|", flush=True)
    for finding in findings:
        print(f"| {' | '.join(finding.cells())} |", flush=True)
        shown.append(finding)
    return shown


def save(findings: list[Finding], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([finding._asdict() for finding in findings], indent=1))


def load(path: Path) -> list[Finding]:
    return [Finding(**each) for each in json.loads(path.read_text())]
