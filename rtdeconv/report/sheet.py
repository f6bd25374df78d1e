"""A4 pages that are filled from the top. Distances are in points, from the top left corner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from rtdeconv.report.lettering import (
    BOLD_WIDENS,
    families_for,
    legible,
    shortened,
    width_of,
    wrapped,
)

PAGE_WIDTH, PAGE_HEIGHT = 595.0, 842.0
# All lies within what a sheet of US Letter can print too.
LEFT, TOP, BOTTOM, FOOT = 42.0, 40.0, 778.0, 796.0
WIDTH = PAGE_WIDTH - 2 * LEFT
BODY, SMALL = 7.5, 6.5  # sizes of type
INK, GREY, RULE, ALERT, EDITED = "#111111", "#666666", "#cccccc", "#a33500", "#7a1fa2"
_STRIPE = "#f3f3f3"
_LEADING = 1.36
_HEADING = 22.0
_GUTTER = 9.0  # between a table's columns


@dataclass(frozen=True)
class Cell:
    text: str
    colour: str = INK


@dataclass(frozen=True)
class Table:
    """The first `n_left` columns are set to the left. Those that no row fills are left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    n_left: int = 1

    def widths(self) -> dict[int, float]:
        """By column."""
        return {
            n: _GUTTER + max(width_of(text, SMALL) for text in [*title.split("\n"), *texts])
            for n, title in enumerate(self.header)
            if any(texts := [row[n].text for row in self.rows])
        }


def lettered(text: str) -> dict[str, Any]:
    """The arguments with which Matplotlib draws a user's text."""
    return {"s": (text := legible(text)), "family": families_for(text)}


class Sheet:
    """The pages of one visit. `y` is how far the last one is filled."""

    def __init__(self, title: str) -> None:
        self.pages: list[Figure] = []
        self._title = title
        self._turn()

    def _turn(self) -> None:
        self.pages.append(Figure(figsize=(PAGE_WIDTH / 72, PAGE_HEIGHT / 72)))
        self.y = TOP
        if len(self.pages) > 1:
            self.text(LEFT, TOP + 8, self._title, 9, WIDTH, weight="bold")
            self.y += 12

    def need(self, height: float) -> None:
        """Begin a new page unless this much is free."""
        if self.y + height > BOTTOM:
            self._turn()

    @staticmethod
    def _points(page: Figure) -> Any:
        return Affine2D().scale(1 / PAGE_WIDTH, -1 / PAGE_HEIGHT).translate(0, 1) + page.transFigure

    def text(
        self, x: float, y: float, text: str, size: float = BODY, room: float = WIDTH, **style: Any
    ) -> None:
        """One line with its baseline at `y`, shortened to `room`."""
        page = style.pop("page", self.pages[-1])
        fitted = shortened(text, size * (BOLD_WIDENS if "weight" in style else 1), room)
        style = {"color": INK, "fontsize": size, "transform": self._points(page)} | style
        if len(families_for(fitted)) > 1:  # the others may have no bold face
            style.pop("weight", None)
        page.text(x, y, **lettered(fitted), **style)

    def rule(
        self, x: float, y: float, width: float, colour: str = RULE, thickness: float = 0.4
    ) -> None:
        points = self._points(page := self.pages[-1])
        style: dict[str, Any] = {"lw": thickness, "color": colour, "solid_capstyle": "butt"}
        page.add_artist(Line2D([x, x + width], [y, y], transform=points, **style))

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        left, bottom = x / PAGE_WIDTH, 1 - (y + height) / PAGE_HEIGHT
        return self.pages[-1].add_axes((left, bottom, width / PAGE_WIDTH, height / PAGE_HEIGHT))

    def heading(self, text: str, followed_by: float, colour: str = INK) -> None:
        """On the same page as so much of what follows it."""
        self.need(_HEADING + followed_by)
        self.text(LEFT, self.y + _HEADING - 7, text, 9, weight="bold", color=colour)
        self.rule(LEFT, self.y + _HEADING - 3.5, WIDTH)
        self.y += _HEADING

    def paragraph(
        self, text: str, lead: str = "", indent: float = 0, size: float = BODY, colour: str = INK
    ) -> None:
        """With `lead` in the `indent` before its first line."""
        for n, line in enumerate(wrapped(text, size, WIDTH - indent)):
            self.need(size * _LEADING)
            self.y += size * _LEADING
            if lead and not n:
                self.text(LEFT, self.y - 2, lead, size, color=GREY)
            self.text(LEFT + indent, self.y - 2, line, size, color=colour)

    def tables(self, tables: Sequence[Table]) -> None:
        """Tables with one header: side by side where they fit, and else as one."""
        rooms = [sum(table.widths().values()) for table in tables]
        spare = WIDTH - sum(rooms)
        height = (max(len(table.rows) for table in tables) + 3) * SMALL * _LEADING
        if len(tables) < 2 or spare < _GUTTER * len(tables) or height > BOTTOM - TOP - 40:
            self.table(replace(tables[0], rows=[row for table in tables for row in table.rows]))
            return
        self.need(height)
        top, x, ends = self.y, LEFT, []
        for table, room in zip(tables, rooms, strict=True):
            self.y, share = top, room + (spare - 2 * _GUTTER * (len(tables) - 1)) / len(tables)
            self.table(table, x, max(share, room))
            x += share + 2 * _GUTTER
            ends.append(self.y)
        self.y = max(ends)

    def table(self, table: Table, x: float = LEFT, room: float = WIDTH) -> None:
        """Its header is repeated on each page. Too wide a table loses from its first column."""
        widths, step = table.widths(), SMALL * _LEADING
        first, spare = min(widths), room - sum(widths.values())
        widths[first] = max(widths[first] + min(spare, 0), min(widths[first], 50))
        scale = min(room / sum(widths.values()), 1.3)
        size = SMALL * min(scale, 1)
        titles = [title.split("\n") for title in table.header]
        n_lines = max(len(titles[n]) for n in widths)

        def line(cells: Sequence[Cell]) -> None:
            self.y, left = self.y + step, x
            for n, width in widths.items():
                at, side = (left, "left") if n < table.n_left else (left + width * scale, "right")
                if text := cells[n].text:
                    self.text(
                        at,
                        self.y - 2,
                        text,
                        size,
                        width * scale - 3,
                        color=cells[n].colour,
                        ha=side,
                    )
                left += width * scale

        page = None
        for number, row in enumerate(table.rows):
            self.need(step * (1 if page else n_lines + 2))
            if page is not self.pages[-1]:
                page = self.pages[-1]
                for n in range(n_lines):
                    line([Cell("".join(title[n : n + 1]), GREY) for title in titles])
                self.rule(x, self.y + 0.5, scale * sum(widths.values()))
                self.y += 1.5
            if number % 2:
                self.rule(x, self.y + step / 2, scale * sum(widths.values()), _STRIPE, step)
            line(row)
        self.y += 4

    def close(self, footer: str) -> list[Figure]:
        for number, page in enumerate(self.pages, 1):
            count = f"Page {number} of {len(self.pages)}"
            self.text(LEFT, FOOT, footer, SMALL, color=GREY, page=page)
            self.text(LEFT + WIDTH, FOOT, count, SMALL, color=GREY, page=page, ha="right")
        return self.pages
