"""The pages of a report, in their order. They are drawn without pyplot, so no window opens."""

import logging
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from rtdeconv.base.text import plain
from rtdeconv.base.version import __version__
from rtdeconv.files.review import Review
from rtdeconv.files.visit import Visit
from rtdeconv.report import charts, facts, listings
from rtdeconv.report.panels import Panel, mismatches, panels_of
from rtdeconv.report.sheet import ALERT, EDITED, GREY, LEFT, SMALL, WIDTH, Sheet
from rtdeconv.report.waterfalls import draw_mismatches, draw_waterfalls

LOG = logging.getLogger(__name__)
FOOTER = (
    f"rtdeconv {__version__} is research software, not a medical device. "
    "Do not base a diagnosis on this report."
)
_MOST_WARNINGS, _LONGEST_TEXT = 20, 900  # characters
_CHART_HEIGHT = 125.0
_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "pdf.fonttype": 42,  # text that can be searched and copied
    "font.size": SMALL,
    "axes.labelpad": 3,
    "axes.linewidth": 0.5,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.facecolor": "none",
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.4,
    "legend.frameon": False,
    **{
        f"{axis}tick.major.{k}": v
        for axis in "xy"
        for k, v in (("size", 2), ("pad", 2), ("width", 0.5))
    },
}
_DRAWING = threading.Lock()  # Matplotlib's settings and fonts are shared by all threads


def write_pages(
    visits: Sequence[Visit], path: Path, channels: Sequence[str], maker: str
) -> list[str]:
    """Say which visits could not be drawn. The same visits always give the same file."""
    about = {"Title": "Auditory evoked potentials", "Creator": f"{maker} {__version__}"}
    problems = []
    with (
        _DRAWING,
        style.context(_STYLE, after_reset=True),
        warnings.catch_warnings(),
        PdfPages(path, metadata=about | {"CreationDate": None}) as pdf,
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for visit in visits:
            try:
                pages = _pages(visit, channels)
            except Exception as error:  # a damaged result can fail in any way, and others wait
                LOG.exception("%s cannot be drawn.", visit.path)
                problems.append(
                    plain(f"{visit.path} is passed over. It cannot be drawn ({error!r:.200}).")
                )
                sheet = Sheet(visit.subject)
                sheet.paragraph(problems[-1], colour=ALERT)
                pages = sheet.close(FOOTER)
            for page in pages:
                pdf.savefig(page)
    return problems


def _pages(visit: Visit, channels: Sequence[str]) -> list[Figure]:
    review, sheet = visit.review(), Sheet(visit.subject)
    panels = panels_of(review, channels)
    _identity(sheet, visit, review)
    _bullets(sheet, "Warnings", facts.warnings_of(visit, review), ALERT, _MOST_WARNINGS)
    _summary(sheet, review, panels)
    if panels:
        if found := [*mismatches(review, panels)]:
            draw_mismatches(sheet, found)
        draw_waterfalls(sheet, visit, panels)
        _waves(sheet, visit, review, panels)
    elif review.traces:
        sheet.paragraph("This visit has none of the channels that were asked for.", colour=ALERT)
    _bullets(sheet, "* Edited by hand", facts.edits_of(visit, review), EDITED)
    return sheet.close(FOOTER)


def _identity(sheet: Sheet, visit: Visit, review: Review) -> None:
    sheet.text(LEFT, sheet.y + 6, "Auditory evoked potentials", color=GREY)
    if visit.virtual:
        words = "VIRTUAL SUBJECT: simulated data"
        sheet.text(LEFT + WIDTH, sheet.y + 6, words, color=ALERT, weight="bold", ha="right")
    sheet.text(LEFT, sheet.y + 24, visit.subject or visit.source, 15, weight="bold")
    sheet.y += 31
    for name, text in facts.facts_of(visit, review).items():
        sheet.paragraph(_cut(text, 3 * _LONGEST_TEXT), name, 52)


def _cut(text: str, most: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= most else f"{text[:most]}…"


def _bullets(
    sheet: Sheet, title: str, lines: list[str], colour: str, most: int | None = None
) -> None:
    if lines:
        sheet.heading(title, 22, colour)
        for line in lines[:most]:
            sheet.paragraph(_cut(line), "•", 8)
        if more := len(lines) - len(lines[:most]):
            sheet.paragraph(f"And {more} more.", "•", 8)


def _summary(sheet: Sheet, review: Review, panels: list[Panel]) -> None:
    """The thresholds, and the charts that there is something to draw in."""
    drawings: list[Callable[[Axes], None]] = []
    notes, titles = [], ["Thresholds"] * bool(review.thresholds)
    tones = [t.value for t in review.thresholds if charts.frequency_of(t.value.sound)]
    if units := Counter(f.unit for f in tones if {f.threshold, f.lower, f.upper} != {None}):
        unit = units.most_common(1)[0][0]
        alike = [ruling for ruling in review.thresholds if ruling.value.unit == unit]
        drawings.append(partial(charts.draw_audiogram, thresholds=alike))
        titles = ["Audiogram"]
        notes.append(
            "A bar spans the levels between which a threshold lies, and an arrow points past the "
            "limit of the search. These are thresholds of the response, with no correction to "
            "behavioural ones."
        )
    if curves := charts.latency_curves(panels):
        drawings.append(partial(charts.draw_latencies, curves=curves))
        titles.append("latency against level")
    if not titles:
        return
    sheet.heading(" and ".join(titles).capitalize(), _CHART_HEIGHT + 30 if drawings else 40)
    for n, draw in enumerate(drawings):
        width = WIDTH / 2 - 82 if len(drawings) > 1 else WIDTH * 0.55
        draw(sheet.axes(LEFT + 28 + n * (WIDTH / 2 + 4), sheet.y + 4, width, _CHART_HEIGHT))
    sheet.y += (_CHART_HEIGHT + 28) * bool(drawings)
    if review.thresholds:
        sheet.tables(listings.threshold_tables(review.thresholds))
    for note in notes:
        sheet.paragraph(note, size=SMALL, colour=GREY)


def _waves(sheet: Sheet, visit: Visit, review: Review, panels: list[Panel]) -> None:
    sheet.heading("Waves and noise", 60)
    for tables in listings.wave_tables(visit, review, panels):
        sheet.tables(tables)
    note = (
        "Latencies are ± a standard error. Sizes are from peak to trough, or in brackets from "
        "zero. Noise is the RMS left in the trace. Open means neither present nor absent."
    )
    if sum(len(panel.traces) for panel in panels) < len(review.traces):
        note += " Not all channels are shown: --channel chooses them, and the CSV has all."
    sheet.paragraph(note, size=SMALL, colour=GREY)
