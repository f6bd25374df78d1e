"""Where each trace lies in a waterfall: a column for each ear and sound, the loudest on top."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

from rtdeconv.dashboard.selection import Trace

_EARS = {"right": "Right", "left": "Left", "both": "Binaural", None: ""}  # in the columns' order
# A level keeps its height across the columns, unless that takes this many times the rows.
_SPARE_ROWS = 1.35
_FEW_ROWS = 6  # these always fit

_Column = tuple[str | None, str, str | None, bool]  # ear, name, unit, and whether it stands beside
_Lane = tuple[float | None, str, int]  # level, further words, and which repeat of them it is


def number(value: float) -> str:
    return f"{round(value, 2) + 0.0:g}".replace("-", "−")


def unit_text(unit: str | None) -> str:
    return (unit if unit == "dBFS" else f"dB {unit[2:]}".strip()) if unit else ""


def _places(traces: list[Trace]) -> dict[_Column, dict[_Lane, list[Trace]]]:
    """The same condition of several subjects shares a lane."""

    def family(trace: Trace) -> Hashable:
        return trace.ladder.ear, trace.condition.sound, trace.ladder.unit, trace.beside

    # Rates or polarities at a single level lie under each other, and not side by side.
    graded = {family(trace) for trace in traces if len(trace.ladder.by_level) > 1}
    columns: dict[_Column, dict[_Lane, list[Trace]]] = {}
    repeats = Counter[Hashable]()
    for trace in traces:
        ladder, name, words = trace.ladder, trace.ladder.name, ""
        if ladder.unit is None:
            words = trace.member.label
        elif family(trace) not in graded and not trace.beside:
            name = trace.condition.sound or ""
            words = ladder.name.removeprefix(name).strip()
        column = ladder.ear, name, ladder.unit, trace.beside
        repeats[key := (trace.subject, column, trace.condition.level, words)] += 1
        lane = trace.condition.level, words, repeats[key]
        columns.setdefault(column, {}).setdefault(lane, []).append(trace)
    return columns


def _downwards(lane: _Lane) -> tuple[bool, float]:
    return lane[0] is None, -(lane[0] or 0)


def _lane_name(lane: _Lane, lanes: dict[_Lane, list[Trace]]) -> str:
    level, words, _ = lane
    own = lanes[lane][0].member
    twins = [traces[0].member for other, traces in lanes.items() if other[:2] == lane[:2]]
    if len(twins) > 1:
        if len({twin.block for twin in twins}) < len(twins):
            words = own.label
        else:
            words = f"{words} {'block ' * own.block.isdigit()}{own.block}".strip()
    return " · ".join(filter(None, ("" if level is None else number(level), words)))


def arrange(traces: list[Trace], name_channels: bool) -> dict[str, Any]:
    """The number of ``rows``, and the ``columns`` with their ``lanes`` from the top."""
    columns = _places(traces)

    def place(column: _Column) -> tuple[Any, ...]:
        first = next(iter(columns[column].values()))[0].condition
        return column[3], list(_EARS).index(column[0]), column[2] is None, first.frequency or 0

    longest = max(map(len, columns.values()), default=1)
    shared = list(dict.fromkeys(lane for lanes in columns.values() for lane in lanes))
    shared.sort(key=lambda lane: (*_downwards(lane), lane[2]))
    aligned = len(shared) <= max(_FEW_ROWS, _SPARE_ROWS * longest) and longest > 1
    aligned = aligned and len({unit for _, _, unit, _ in columns}) == 1
    described = []
    for column in sorted(columns, key=place):
        (ear, name, unit, _), lanes = column, columns[column]
        order = [lane for lane in shared if lane in lanes]
        members = [trace for lane in order for trace in lanes[lane]]
        channels = dict.fromkeys(trace.reviewed.channel for trace in members if name_channels)
        described.append(
            {
                "title": " ".join(filter(None, (_EARS[ear], name)))
                or ("Combined" if column[3] else "Responses"),
                "unit": unit_text(unit),
                "channels": ", ".join(channels),
                "series": None if column[3] else members[0].ladder.name,
                "ear": ear,
                "sound": members[0].condition.sound,
                "lanes": [
                    {
                        "row": (shared if aligned else order).index(lane),
                        "name": _lane_name(lane, lanes),
                        "ids": [trace.id for trace in lanes[lane]],
                    }
                    for lane in order
                ],
            }
        )
    return {"rows": len(shared) if aligned else longest, "columns": described}
