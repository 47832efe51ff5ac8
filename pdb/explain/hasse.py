"""A lattice drawn as a Hasse diagram, in SVG."""

from html import escape
from statistics import fmean

from .lattices import Lattice, status
from .steps import signed

_LETTER, _PADDING, _GAP = 7.8, 24, 20
_BOX_HEIGHT, _ROW_HEIGHT = 46, 92
_LEAST_SCALE = 0.7


def hasse_diagram(lattice: Lattice) -> str:
    elements, levels = lattice.elements, lattice.levels
    captions = [f"μ = {signed(element.mobius)} · {status(element)}" for element in elements]
    widths = [
        _PADDING + _LETTER * max(len(element._label), len(caption))
        for element, caption in zip(elements, captions, strict=True)
    ]
    above = _with_waypoints(lattice, levels)
    widths += [0] * (len(above) - len(elements))
    width = max(sum(widths[i] + _GAP for i in level) for level in levels)
    x: dict[int, float] = {}
    y: dict[int, float] = {}
    for depth, level in enumerate(levels):
        # Each element goes under those that cover it, so that few lines cross.
        level.sort(key=lambda i: fmean([x[other] for other in above[i]] or [0]))
        gap = (width - sum(widths[i] for i in level)) / len(level)
        left = gap / 2
        for i in level:
            x[i], y[i] = left + widths[i] / 2, 2 + depth * _ROW_HEIGHT
            left += widths[i] + gap
    lines = [(other, _BOX_HEIGHT, i, 0) for i, others in enumerate(above) for other in others]
    lines += [(i, 0, i, _BOX_HEIGHT) for i in range(len(elements), len(above))]
    shapes = [
        f'<line x1="{x[a]:.0f}" y1="{y[a] + start}" x2="{x[b]:.0f}" y2="{y[b] + end}"/>'
        for a, start, b, end in lines
    ]
    for i, element in enumerate(elements):
        shapes.append(
            f'<g class="{status(element).replace(",", "")}" '
            f'transform="translate({x[i]:.0f} {y[i]})"><title>{escape(element.query)}</title>'
            f'<rect x="{-widths[i] / 2:.0f}" width="{widths[i]:.0f}" height="{_BOX_HEIGHT}"/>'
            f'<text y="19">{element._label}</text><text y="37">{captions[i]}</text></g>'
        )
    height = (len(levels) - 1) * _ROW_HEIGHT + _BOX_HEIGHT + 4
    # On a narrow screen it shrinks for as long as its text can be read, and then it scrolls.
    opening = (
        f'<svg role="img" aria-label="Hasse diagram" viewBox="0 0 {width:.0f} {height}" '
        f'width="{width:.0f}" style="min-width: {_LEAST_SCALE * width:.0f}px">'
    )
    return "\n".join([opening, *shapes, "</svg>"])


def _with_waypoints(lattice: Lattice, levels: list[list[int]]) -> list[list[int]]:
    """What each place hangs from. A line gets a place of its own on each level that it skips."""
    depths = {i: depth for depth, level in enumerate(levels) for i in level}
    above = [list(element._above) for element in lattice.elements]
    for i, covers in enumerate(above[:]):
        for n, cover in enumerate(covers):
            for level in levels[depths[cover] + 1 : depths[i]]:
                level.append(len(above))
                above.append([covers[n]])
                covers[n] = level[-1]
    return above
