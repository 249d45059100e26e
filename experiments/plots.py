"""Draws panels of bars or lines side by side, as SVG."""
import math
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

WIDTH, HEIGHT = 300, 230
LEFT, RIGHT, TOP, BOTTOM = 46, 12, 26, 40
LEGEND_HEIGHT = 24
# Told apart also by those who cannot tell red from green.
COLOURS = ["#0072b2", "#999999", "#e69f00", "#009e73"]


@dataclass
class Panel:
    title: str
    axis: str
    labels: list[str]
    series: dict[str, list[list[float]]]  # for each label, the trials; a bar may have none
    lines: bool = False
    captions: dict[str, list[str]] = field(default_factory=dict)  # above the bars of each series


def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def tick_step(largest: float) -> float:
    unit = 10.0 ** math.floor(math.log10(largest / 5))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 5 >= largest)


def draw_panel(panel: Panel) -> list[str]:
    largest = max(value for points in panel.series.values() for trials in points for value in trials)
    largest *= 1.08 if panel.captions else 1
    step = tick_step(largest)
    ticks = math.ceil(largest / step)
    floor, slot = HEIGHT - BOTTOM, (WIDTH - LEFT - RIGHT) / len(panel.labels)
    middle = (LEFT + WIDTH - RIGHT) / 2

    def y_of(value: float) -> float:
        return floor - value / (ticks * step) * (floor - TOP)

    parts = [text(middle, 14, panel.title), text(middle, HEIGHT - 8, panel.axis)]
    for tick in range(ticks + 1):
        y = y_of(tick * step)
        parts += [f'<path d="M{LEFT} {y:.0f}H{WIDTH - RIGHT}" stroke="#ddd"/>',
                  text(LEFT - 5, y + 4, f"{tick * step:g}", "end")]
    parts += [text(LEFT + (i + 0.5) * slot, floor + 14, label) for i, label in enumerate(panel.labels)]

    bar = slot * 0.8 / len(panel.series)
    for number, ((name, points), colour) in enumerate(zip(panel.series.items(), COLOURS)):
        tops = [y_of(sum(trials) / len(trials)) if trials else floor for trials in points]
        if panel.lines:
            corners = " ".join(f"{LEFT + (i + 0.5) * slot:.0f},{top:.1f}" for i, top in enumerate(tops))
            parts.append(f'<polyline points="{corners}" fill="none" stroke="{colour}" stroke-width="2"/>')
            continue
        for i, (trials, top) in enumerate(zip(points, tops)):
            x = LEFT + (i + 0.1) * slot + number * bar
            parts.append(f'<path d="M{x:.0f} {floor}V{top:.1f}h{bar - 2:.0f}V{floor}" fill="{colour}"/>')
            if panel.captions:
                parts.append(f'<g font-size="8">{text(x + bar / 2 - 1, top - 3, panel.captions[name][i])}</g>')
            if len(trials) > 1:
                parts.append(f'<path d="M{x + bar / 2 - 1:.0f} {y_of(min(trials)):.1f}V{y_of(max(trials)):.1f}" '
                             'stroke="#000"/>')
    return parts


def draw(panels: list[Panel]) -> str:
    """Two panels to a row. All have the same series. A bar is the mean, and its whisker spans the trials."""
    width, height = WIDTH * min(len(panels), 2), HEIGHT * math.ceil(len(panels) / 2) + LEGEND_HEIGHT
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" '
             'font-size="11">', f'<rect width="{width}" height="{height}" fill="#fff"/>']
    for i, panel in enumerate(panels):
        parts += [f'<g transform="translate({i % 2 * WIDTH} {i // 2 * HEIGHT})">', *draw_panel(panel), "</g>"]
    for i, (name, colour) in enumerate(zip(panels[0].series, COLOURS)):
        x = LEFT + i * (width - LEFT) // len(panels[0].series)
        parts += [f'<rect x="{x}" y="{height - 18}" width="10" height="10" fill="{colour}"/>',
                  text(x + 14, height - 9, name, "start")]
    return "\n".join([*parts, "</svg>\n"])
