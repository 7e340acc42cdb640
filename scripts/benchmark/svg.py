"""Groups of horizontal bars."""

from dataclasses import dataclass
from html import escape
from itertools import groupby

WIDTH, LEFT, LONGEST, ROW = 800, 250, 380, 19
OURS, GREY, ORANGE = "#0b6bcb", "#8a939e", "#d08a2c"


@dataclass(frozen=True)
class Bar:
    group: str
    name: str
    value: float
    note: str
    colour: str = OURS


def _label(x: float, y: int, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y + 12}" {style}>{escape(text)}</text>'


def draw(title: str, bars: list[Bar], *, one_scale: bool = True) -> str:
    bold, y = 'font-weight="bold"', 40
    shapes = [_label(12, 10, title, bold)]
    for name, members in groupby(bars, lambda bar: bar.group):
        group = list(members)
        scale = LONGEST / max(bar.value for bar in (bars if one_scale else group))
        shapes.append(_label(12, y, name, bold))
        for bar in group:
            length = bar.value * scale
            shapes += [
                _label(LEFT - 8, y, bar.name, 'text-anchor="end"'),
                f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="15" fill="{bar.colour}"/>',
                _label(LEFT + length + 6, y, bar.note),
            ]
            y += ROW
        y += ROW // 2
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}"'
    font = ' font-family="sans-serif" font-size="13" fill="#1c2128">'
    paper = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([head + font, paper, *shapes, "</svg>"])
