"""What experiments/trial.h has printed."""
from collections import defaultdict
from pathlib import Path
from statistics import mean
from typing import NamedTuple


class Case(NamedTuple):
    experiment: str
    hardware: str
    subject: str
    latency: int = 0
    system: str = "bluefs"

    def under(self, system: str) -> "Case":
        return self._replace(system=system)


class Results:
    def __init__(self, paths: list[Path]) -> None:
        values: dict[tuple[Case, str], list[float]] = defaultdict(list)
        for path in paths:
            for line in path.read_text().splitlines():
                experiment, hardware, subject, latency, system, quantity, value = line.split("\t")
                values[Case(experiment, hardware, subject, int(latency), system), quantity].append(float(value))
        self._values = dict(values)

    def trials(self, case: Case, quantity: str = "delay") -> list[float]:
        return self._values[case, quantity]

    def mean(self, case: Case, quantity: str = "delay") -> float:
        return mean(self.trials(case, quantity))

    def change(self, case: Case, baseline: Case, quantity: str = "delay") -> float:
        """As a part of the baseline; negative for a saving."""
        return self.mean(case, quantity) / self.mean(baseline, quantity) - 1

    def subjects(self, experiment: str, hardware: str) -> list[str]:
        """In the order in which they were measured."""
        return list(dict.fromkeys(case.subject for case, _ in self._values if case[:2] == (experiment, hardware)))
