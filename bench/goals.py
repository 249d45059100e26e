"""Figures that are held against goals."""
from collections.abc import Iterable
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
