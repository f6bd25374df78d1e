"""Arithmetic on the classes that a page shows. It is made anew from each estimate, and not kept."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace

from rtdeconv import Estimate
from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.core.arithmetic import combine, grand_average
from rtdeconv.core.estimate import channel_names, only
from rtdeconv.core.ladders import Ladder, Member
from rtdeconv.dashboard.selection import Choice, Shown, Trace
from rtdeconv.files.review import ReviewedTrace, Ruling

GRAND = "grand average"


@dataclass(frozen=True)
class _Class:
    """A class, with those of its channels that are shown."""

    subject: str
    member: Member
    channels: tuple[str, ...]
    column: str  # the name of its column in a waterfall
    beside: bool


@dataclass(frozen=True)
class _Formula:
    column: str
    condition: Condition
    terms: list[tuple[float, _Class]]
    grand: bool = False  # the mean of the terms, which are of different subjects
    label: str = ""  # if not made of `column` and `condition`


def _classes(traces: Iterable[Trace]) -> list[_Class]:
    grouped: dict[Member, list[Trace]] = {}
    for trace in traces:
        grouped.setdefault(trace.member, []).append(trace)
    found = []
    for member, (first, *others) in grouped.items():
        channels = tuple(trace.reviewed.channel for trace in (first, *others))
        found.append(_Class(first.subject, member, channels, first.ladder.name, first.beside))
    return found


def _add(group: dict[str, _Class], name: str, each: _Class) -> None:
    """Of a condition that was repeated, the class with the most sweeps counts."""
    group[name] = max(group.get(name, each), each, key=lambda c: c.member.n_events)


def _alike(classes: list[_Class], part: str) -> Iterator[tuple[Condition, dict[str, _Class]]]:
    """Each subject's classes that differ in this part alone."""
    groups: dict[tuple[str, Condition], dict[str, _Class]] = {}
    for each in classes:
        condition = each.member.condition
        # An ear has a calibration and a sequence of its own.
        rest = replace(condition, **{part: None}, nhl=None, intervals=None, probability=None)
        if part == "polarity":
            rest = replace(rest, intervals=condition.intervals)
        _add(groups.setdefault((each.subject, rest), {}), getattr(condition, part), each)
    return ((rest, group) for (_, rest), group in groups.items())


def _polarities(name: str, sign: int) -> Callable[[list[_Class]], Iterator[_Formula]]:
    def formulas(classes: list[_Class]) -> Iterator[_Formula]:
        for rest, group in _alike(classes, "polarity"):
            if {"rarefaction", "condensation"} <= group.keys():
                terms = [(0.5, group["rarefaction"]), (sign * 0.5, group["condensation"])]
                yield _Formula(f"{rest.sound or ''} {name}".strip(), rest, terms)

    return formulas


def _binaural(classes: list[_Class]) -> Iterator[_Formula]:
    for rest, group in _alike(classes, "ear"):
        if {"both", "left", "right"} <= group.keys():
            terms = [(1.0, group["both"]), (-1.0, group["left"]), (-1.0, group["right"])]
            yield _Formula(f"{rest.sound or ''} binaural interaction".strip(), rest, terms)


def _mismatch(classes: list[_Class]) -> Iterator[_Formula]:
    """Each rarer class of a sequence, less the commonest."""
    sequences: dict[Hashable, list[_Class]] = {}
    for each in classes:
        if each.member.condition.probability is not None:
            sequences.setdefault((each.subject, each.member.block), []).append(each)
    for group in sequences.values():
        for deviant in group:
            own = deviant.member.condition
            peers = [c for c in group if c.member.condition.ear == own.ear and c is not deviant]
            peers = [c for c in peers if c.member.condition.level == own.level] or peers
            standard = max(peers or group, key=lambda c: c.member.condition.probability or 0)
            if (own.probability or 0) < (standard.member.condition.probability or 0):
                terms, label = (
                    [(1.0, deviant), (-1.0, standard)],
                    f"mismatch of {deviant.member.label}",
                )
                yield _Formula(f"{own.sound or ''} mismatch".strip(), own, terms, label=label)


def _grand(classes: list[_Class]) -> Iterator[_Formula]:
    groups: dict[Hashable, dict[str, _Class]] = {}
    for each in classes:
        condition = replace(each.member.condition, nhl=None)
        key = (each.column, condition) if condition.level is not None else each.member.label
        _add(groups.setdefault(key, {}), each.subject, each)
    for group in groups.values():
        if len(group) > 1:
            first, terms = next(iter(group.values())), [(1.0, c) for c in group.values()]
            yield _Formula(first.column, first.member.condition, terms, True, first.member.label)


# The grand average comes last, since it takes in what the others make.
_RECIPES = {
    "mismatch": ("Mismatch: deviant − standard", _mismatch),
    "microphonic": (
        "Microphonic: (rarefaction − condensation) / 2",
        _polarities("microphonic", -1),
    ),
    "neural": ("Sum of polarities: (rarefaction + condensation) / 2", _polarities("sum", 1)),
    "binaural": ("Binaural interaction: both ears − (left + right)", _binaural),
    "grand": ("Grand average of the subjects shown", _grand),
}


def offered(choice: Choice) -> list[tuple[str, str]]:
    """The name and the words of each recipe that the chosen traces allow."""
    classes = _classes(choice.traces)
    return [
        (name, words)
        for name, (words, formulas) in _RECIPES.items()
        if (len(choice.subjects) > 1 if name == "grand" else any(formulas(classes)))
    ]


def _own_sums(classes: list[_Class], selection: Shown, notes: list[str]) -> Iterator[_Formula]:
    known = {(each.subject, each.member.block, each.member.label): each for each in classes}
    for asked in selection.sums:
        label = " ".join(f"{'+' if sign > 0 else '−'} {name}" for sign, *_, name in asked)[2:]
        if all(term[1:] in known for term in asked):
            terms = [(float(term[0]), known[term[1:]]) for term in asked]
            yield _Formula("", Condition(), terms, label=label)
        else:
            notes.append(f"{label} needs classes that are not shown.")


def _mean(classes: list[_Class]) -> Estimate:
    """On the channels that are shown of the first subject, over those who have each."""
    alone = []
    for each in classes:
        estimate = only(each.member.estimate, "K", [each.member.row])
        names = channel_names(estimate)
        if columns := [names.index(name) for name in classes[0].channels if name in names]:
            alone.append(replace(only(estimate, "C", columns), labels=[GRAND], peaks=[]))
    return grand_average(alone, band="subjects")


def _work_out(formula: _Formula) -> Estimate:
    """On the channels that are shown of the first term, and that all terms have."""
    if formula.grand:
        return _mean([each for _, each in formula.terms])
    first = formula.terms[0][1]
    estimates = list(dict.fromkeys(each.member.estimate for _, each in formula.terms))
    channels = [n for n in first.channels if all(n in channel_names(e) for e in estimates)]
    if not channels:
        raise InputError("They have no channel of the same name.")
    weights: dict[tuple[int, str], float] = {}
    for weight, each in formula.terms:
        key = estimates.index(each.member.estimate), each.member.label
        weights[key] = weights.get(key, 0) + weight
    narrowed = [only(e, "C", [channel_names(e).index(n) for n in channels]) for e in estimates]
    return combine(narrowed, weights)


def _traces(formulas: Iterable[_Formula], notes: list[str]) -> Iterator[Trace]:
    for formula in formulas:
        condition, first = formula.condition, formula.terms[0][1]
        words = formula.column, condition.ear, condition.level_text
        label = formula.label or " ".join(filter(None, words))
        try:
            result = _work_out(formula)
        except ValueError as error:
            notes.append(f"{label} cannot be worked out. {error}")
            continue
        notes += [doubt for doubt in result.doubts if doubt not in first.member.estimate.doubts]
        if why := result.info.get("no_band"):
            if first.member.estimate.noise_terms is None and "seq" in first.member.estimate.info:
                why = "The daemon sends too little for one; it comes with the saved result."
            notes.append(f"A combined trace has no band. {why}")
        result = replace(result, labels=[label], info=result.info | {"block": first.member.block})
        member = Member(result, 0, condition)
        unit = None if condition.level is None else condition.unit or "dB"
        ladder = Ladder(formula.column, condition.ear, unit, (member,))
        for column, channel in enumerate(channel_names(result)):
            reviewed = ReviewedTrace(member, column, channel, Ruling("", ""))
            if formula.grand:
                count = result.info["n_averaged"][0][column]
                yield Trace(GRAND, False, reviewed, ladder, True, first.beside, count)
            else:
                yield Trace(first.subject, False, reviewed, ladder, derived=True, beside=True)


def combined(choice: Choice, selection: Shown, notes: list[str]) -> list[Trace]:
    """The traces that `selection` asks to have made of these. What goes wrong joins `notes`."""
    traces = choice.operands
    made = list(_traces(_own_sums(_classes(traces), selection, notes), notes))
    for name, (_, formulas) in _RECIPES.items():
        if name in selection.recipes:
            classes = _classes(traces + made if name == "grand" else traces)
            made += _traces(formulas(classes), notes)
    shown = {(trace.subject, trace.reviewed.channel) for trace in choice.traces}
    kept = (t for t in made if t.mean_of or (t.subject, t.reviewed.channel) in shown)
    return list({trace.id: trace for trace in kept}.values())
