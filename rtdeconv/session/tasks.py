"""The [session] table of a protocol, and the strategy that it asks for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from rtdeconv.base.declare import Choice, declared
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, suggest
from rtdeconv.session.record import WholeProgram
from rtdeconv.session.repertoire import Repertoire
from rtdeconv.session.rules import StepRules
from rtdeconv.session.series import LevelSeries, SeriesOptions
from rtdeconv.session.strategy import Strategy
from rtdeconv.session.threshold import ThresholdOptions, ThresholdSearch

TASKS: dict[str, Any] = {
    "series": SeriesOptions,
    "threshold": ThresholdOptions,
    "record": StepRules,
}
_KEYS = {
    task: {name.replace("_", "-"): name for name in declared(options)}
    for task, options in TASKS.items()
}
SESSION_KEYS = {"task"}.union(*_KEYS.values())

# A quiet subject's brainstem response is decided well within this; a restless one's must not hold
# up the other levels. The operator can repeat it.
_LONGEST_STEP = 180.0  # s


def read_task(
    table: Mapping[str, Any], rules: Mapping[str, Any], elsewhere: Callable[[str], str]
) -> tuple[str, dict[str, Any]]:
    """The task, and the values of its options that the protocol gives, by their keys.

    `rules` are stop rules from the protocol's other tables, which count where the task has them.
    `elsewhere` hints at the table that has a key.
    """
    kind = Choice(*TASKS)
    task = kind.check("task", kind.read(str(table.get("task", "record")).strip()))
    keys, settings = _KEYS[task], declared(TASKS[task])
    inherited = {} if task == "threshold" else rules
    values = {}
    for key, value in (dict(inherited) | dict(table)).items():
        if key == "task":
            continue
        if key not in keys:
            tasks = " or ".join(f'"{other}"' for other in TASKS if key in _KEYS[other])
            hint = f" It is for task = {tasks}." if tasks else suggest(key, [*keys, "task"])
            hint = hint if tasks else elsewhere(key) or elsewhere(key.removesuffix("s")) or hint
            raise InputError(
                f'the task "{task}" has no key {quote(key)}.{hint} Its keys: {", ".join(keys)}.'
            )
        setting = settings[keys[key]]
        assert setting.kind is not None
        try:
            read = setting.kind.read(value.strip() if isinstance(value, str) else value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        values[key] = setting.check(key, read)
    return task, values


def make_strategy(
    task: str, values: Mapping[str, Any], repertoire: Repertoire, total: int | None
) -> tuple[Strategy, bool]:
    """The strategy, and whether it needs the daemon's statistics.

    `total` is a count of stimuli from [stim]. What could never be played raises `InputError`.
    """
    options = TASKS[task](**{_KEYS[task][key]: value for key, value in values.items()})
    if task == "record":
        program = WholeProgram(repertoire.program(), options, total, repertoire.length)
        return program, options.needs_statistics
    if repertoire.length is not None:
        raise InputError('A running sound is played once, at one level. Write task = "record".')
    if task == "threshold":
        starts, ceiling = repertoire.starts()
        return ThresholdSearch(starts, ceiling, repertoire.allowed, options), True
    count = options.stop_count or total
    options = replace(options, stop_count=count)
    if "until" not in values and not (count or options.stop_noise):
        options = replace(options, until="clear")
    if not (count or options.stop_time):
        options = replace(options, stop_time=_LONGEST_STEP)
    series = LevelSeries(repertoire.conditions(), options, repertoire.allowed, repertoire.interval)
    return series, options.needs_statistics
