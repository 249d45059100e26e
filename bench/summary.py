"""Tables and a chart of a comparison."""
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from figures import ANDREW, BLUEFS, LAN, LOCAL_DISK, PEERS, WAN, Case, Figures, Over, Row, Value, rank
from testbed import PROJECT

sys.path.append(str(PROJECT / "experiments"))
from plots import Panel, draw  # noqa: E402
from tables import Rows, table  # noqa: E402

NAMES = {BLUEFS: "BlueFS", LOCAL_DISK: "local disk"} | {peer: peer for peer in PEERS}
ANDREW_GOAL = 1.05
CHARTED = ["untar, on the server", "read tree, cold", "write large, on the server", "read large, cold", "git clone",
           ANDREW]
HEADLINE = ["untar, on the server", "read tree, cold"]


def three_digits(value: float) -> str:
    """Significant ones, but none finer than a thousandth."""
    return f"{value:,.{sum(value < limit for limit in (0.9995, 9.995, 99.95))}f}"


def cell(value: Value | None, row: Row) -> str:
    if isinstance(value, Over):
        return f"over {math.floor(value.least):,} {row.unit}"
    return f"{three_digits(value)} {row.unit}" if isinstance(value, float) else value or "–"


def times(ratio: float | None) -> str:
    return "–" if ratio is None else f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.1f}×"


def systems(figures: Figures) -> list[str]:
    measured = {case.system for case in figures.cases()}
    return [system for system in NAMES if system in measured]


def side_by_side(figures: Figures, link: str, costs: bool) -> Rows:
    columns = [system for system in systems(figures) if not costs or system != LOCAL_DISK]
    yield ["cost" if costs else "time", *(NAMES[system] for system in columns)]
    for row in figures.rows():
        if row.is_cost == costs:
            yield [row.name, *(cell(figures.median(Case(link, system), row), row) for system in columns)]


def andrew_ratio(figures: Figures, system: str) -> float | None:
    return figures.ratio(Case(WAN, system), Case(LAN, system), Row(ANDREW))


def andrew_is_met(figures: Figures) -> bool:
    return (andrew_ratio(figures, BLUEFS) or 0) <= ANDREW_GOAL


def distance(figures: Figures) -> Rows:
    row = Row(ANDREW)
    yield ["", *figures.links.values(), "runs of each", "far, as a multiple of near", "goal"]
    for system in systems(figures):
        if ratio := andrew_ratio(figures, system):
            goal = f"at most {ANDREW_GOAL}×" + ("" if andrew_is_met(figures) else ": MISSED")
            medians = [cell(figures.median(Case(link, system), row), row) for link in figures.links]
            runs = len(figures.values(Case(WAN, system), row))
            yield [NAMES[system], *medians, str(runs), f"{ratio:.3f}×", goal if system == BLUEFS else ""]


def growth(figures: Figures) -> Rows:
    cases = [case for link in figures.links for case in figures.cases() if case.growth > 1 and case.link == link]
    yield ["", *(f"{NAMES[case.system]}, {figures.links[case.link].partition(',')[0]}" for case in cases)]
    for row in figures.rows():
        values = [figures.median(case, row) for case in cases]
        if any(value is not None for value in values):
            ratios = [figures.ratio(case, case._replace(growth=1), row) for case in cases]
            yield [row.name, *(cell(value, row) + (f" ({times(ratio)})" if ratio else "")
                               for value, ratio in zip(values, ratios))]


def defeats(figures: Figures) -> Rows:
    yield ["row", "link", "the best peer", "its figure", "BlueFS"]
    for link, name in figures.links.items():
        for row in figures.rows():
            ours = figures.median(Case(link, BLUEFS), row)
            theirs = [(value, peer) for peer in PEERS
                      if isinstance(value := figures.median(Case(link, peer), row), float)]
            if theirs and (ours is None or min(theirs)[0] < rank(ours)):
                best, peer = min(theirs)
                yield [row.name, name, peer, cell(best, row), cell(ours, row)]


def filled(rows: Rows) -> str:
    """Nothing, if there is only a head."""
    head, *body = rows
    return table(iter([head, *body])) if body else ""


def blocks(figures: Figures) -> Iterator[str]:
    runs = f"the median of {figures.runs} runs" if figures.runs > 1 else "from one run"
    yield (f"Measured on {figures.machine}.\n"
           f"A figure is {runs} unless a table says more, and each step has a limit of {figures.limit} s.\n")
    for link, name in figures.links.items():
        yield from (f"### {name}\n", figures.sizes[link] + "\n")
        yield from (filled(side_by_side(figures, link, costs)) for costs in (False, True))
    if text := filled(distance(figures)):
        yield from ("### What distance costs the Andrew benchmark\n", text)
    if text := filled(growth(figures)):
        yield f"### At {max(case.growth for case in figures.cases())} times the size\n"
        yield from ("In brackets is the factor by which each figure has grown.\n", text)
    if BLUEFS in systems(figures) and set(PEERS) & set(systems(figures)):
        yield from ("### Where a peer wins\n", filled(defeats(figures)) or "In no row.\n")
    if figures.troubles:
        yield from ("### What did not finish\n", "".join(f"- {trouble}\n" for trouble in figures.troubles))


def text(figures: Figures) -> str:
    return "\n".join(filter(None, blocks(figures)))


def headline(figures: Figures) -> str:
    rows = [["", *(NAMES[system] for system in systems(figures))]]
    for link, name in figures.links.items():
        rows += [[f"{row.name} ({name})",
                  *(cell(figures.median(Case(link, system), row), row) for system in systems(figures))]
                 for row in figures.rows() if row.name in HEADLINE]
    return filled(iter(rows))


def bar(value: Value | None) -> tuple[list[float], str]:
    """Its height, if it has one, and its caption."""
    if isinstance(value, Over):
        return [value.least], f">{math.floor(value.least)}"
    return ([value], three_digits(value)) if isinstance(value, float) else ([], "–")


def panel_of(figures: Figures, row: Row) -> Panel:
    panel = Panel(row.name, "seconds; shorter is better", list(figures.links.values()), {})
    for system in systems(figures):
        bars = [bar(figures.median(Case(link, system), row)) for link in figures.links]
        panel.series[NAMES[system]] = [height for height, _ in bars]
        panel.captions[NAMES[system]] = [caption for _, caption in bars]
    return panel


def chart(figures: Figures) -> str | None:
    panels = [panel_of(figures, Row(name)) for name in CHARTED]
    panels = [panel for panel in panels if any(map(any, panel.series.values()))]
    return draw(panels) if panels else None


def report(figures: Figures, folder: Path) -> None:
    tables = text(figures)
    (folder / "tables.md").write_text(tables)
    (folder / "chart.svg").unlink(missing_ok=True)
    if drawing := chart(figures):
        (folder / "chart.svg").write_text(drawing)
    print(f"{tables}\nThe report is in {folder}.")
