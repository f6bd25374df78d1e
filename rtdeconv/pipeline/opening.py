"""Opening whatever was saved, for review. Nothing here writes."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import plain
from rtdeconv.core.estimate import Estimate
from rtdeconv.files import session_file
from rtdeconv.files.edits import BESIDE_FILE, IN_SESSION, Edits, edits_path
from rtdeconv.files.export import ending_of, is_report, is_result
from rtdeconv.files.loading import load
from rtdeconv.files.reader import is_folder_format, is_part
from rtdeconv.files.session_file import RECORD, RECORDING, RESULTS
from rtdeconv.files.visit import Visit
from rtdeconv.pipeline.offline import analyse_file

MAX_FILES = 5000  # that a folder and those within it may hold; more suggest a wrong folder
_DEEPEST = 4  # folders, as in study/sub-01/ses-1/eeg
_NO_DATA = (".png", ".pdf", ".json", ".toml", ".log", ".md", ".ini", ".db")
_SET_ASIDE = re.compile(r".*_before-\d{8}-\d{6}\+*")  # see `export.set_aside`
_BLOCK = re.compile(r"_block-[\w+-]*$")


def open_visits(
    paths: Iterable[str | Path], progress: Callable[[Path], object] = lambda _: None
) -> tuple[list[Visit], list[str]]:
    """The visits in sessions' folders, results, recordings and folders of them; and the problems.

    A recording is analysed with its own settings, and `progress` is told before that begins. What
    cannot be opened is passed over, with a sentence that names it among the problems.
    """
    visits: list[Visit] = []
    problems: list[str] = []
    for path in _sources(map(Path, paths), problems):
        try:
            is_session = session_file.is_session(path)
            visits.append((_open_session if is_session else _open_file)(path, problems, progress))
        except Exception as error:  # a foreign file can fail in any way, in any library
            problems.append(passed_over(path, error))
    problems += [
        f"{visit.edits.problem} No edits are shown." for visit in visits if visit.edits.problem
    ]
    return _named_apart(visits), problems


def passed_over(path: Path, error: Exception) -> str:
    """The sentence for a file that has failed among many."""
    why = str(error) if isinstance(error, RtdeconvError) else f"It cannot be read ({error!r:.200})."
    return plain(f"{path} is passed over. {why}")


def _sources(paths: Iterable[Path], problems: list[str]) -> list[Path]:
    """Sessions' folders and files, each once. A block's file goes with its result."""
    found: dict[str, Path] = {}
    for given in paths:
        try:
            if not (sources := list(_within(given))):
                raise InputError("It holds no session, result or recording.")
        except (RtdeconvError, OSError) as error:
            problems.append(passed_over(given, error))
            continue
        for source in sources:
            found.setdefault(os.path.normcase(os.path.realpath(source)), source)
    named = set(found.values())
    return [path for path in found.values() if _whole(path) == path or _whole(path) not in named]


def _within(path: Path) -> Iterator[Path]:
    if path.name in (RECORD, RESULTS, RECORDING) and _has_sound_record(path.parent):
        yield path.parent
    elif not path.is_dir() or _is_one_visit(path):
        yield path
    else:
        yield from _search(path)


def _has_sound_record(folder: Path) -> bool:
    try:
        return bool(session_file.read_session(folder))
    except InputError:
        return False


def _is_one_visit(folder: Path) -> bool:
    return session_file.is_session(folder) or is_folder_format(folder)


def _search(top: Path) -> Iterator[Path]:
    folders, n_seen = [(top, 0)], 0
    while folders:
        folder, depth = folders.pop(0)
        try:
            entries = sorted((p for p in folder.iterdir() if p.name[0] != "."), key=_naturally)
        except OSError:
            yield folder  # to be named as a problem
            continue
        if (n_seen := n_seen + len(entries)) > MAX_FILES:
            raise InputError(f"It holds over {MAX_FILES} files. Name the folders that you mean.")
        files = []
        for entry in entries:
            if not os.path.isdir(entry):  # noqa: PTH112 (it never raises)
                files.append(entry)
            elif os.access(entry, os.X_OK) and _is_one_visit(entry):
                yield entry
            elif depth < _DEEPEST and not _SET_ASIDE.fullmatch(entry.name):
                folders.append((entry, depth + 1))
        yield from _one_of_each(files)


def _naturally(path: Path) -> list[str | int]:
    """s2 comes before s10."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]


def _one_of_each(files: list[Path]) -> list[Path]:
    """Of s01.xdf, s01.npz and s01.csv, the one that was edited, or else the fullest result."""

    def rank(path: Path) -> tuple[bool, int]:
        worth = 1 if not is_result(path) else 0 if ending_of(path) in (".npz", ".mat") else 2
        return not path.with_name(path.name + BESIDE_FILE).exists(), worth

    groups: dict[str, list[Path]] = {}
    for path in files:
        if not (path.name.lower().endswith(_NO_DATA) or is_part(path) or is_report(path)):
            groups.setdefault(stem_of(_whole(path)), []).append(_whole(path))
    chosen = []
    for group in groups.values():
        ours = [path for path in group if is_result(path) or path.suffix.lower() == ".xdf"]
        # Other programs' files of one name may be anything, so each is tried.
        chosen += [min(group, key=rank)] if ours else group
    return chosen


def _whole(path: Path) -> Path:
    """The result that an earlier block's file belongs to, or else `path`."""
    stem = stem_of(path)
    if not (_BLOCK.search(stem) and is_result(path)):
        return path
    return path.with_name(_BLOCK.sub("", stem) + path.name[len(stem) :])


def stem_of(path: Path) -> str:
    """Its name without its ending, which may be such as .csv.gz."""
    return re.sub(r"([-_]ave\.fif|\.\w+\.gz|\.\w*)$", "", path.name, flags=re.I) or path.name


def _analysed(path: Path, progress: Callable[[Path], object]) -> list[Estimate]:
    progress(path)
    blocks, last = analyse_file(path, lambda _: None, lambda _: None)
    return [*blocks.values(), *([last] if last else [])]


def _warnings(blocks: list[Estimate]) -> list[str]:
    lines = (line for block in blocks for line in str(block.info["warnings"]).splitlines())
    return list(dict.fromkeys(lines))


def _open_file(path: Path, problems: list[str], progress: Callable[[Path], object]) -> Visit:
    if is_report(path) or path.name.lower().endswith(_NO_DATA):
        raise InputError("It is no session, result or recording.")
    blocks = load(path) if is_result(path) else _analysed(path, progress)
    return Visit(
        stem_of(path), path, blocks, edits=Edits(edits_path(path)), notices=_warnings(blocks)
    )


def _open_session(folder: Path, problems: list[str], progress: Callable[[Path], object]) -> Visit:
    record = session_file.read_session(folder)
    thresholds = [Finding.from_dict(each) for each in record["thresholds"]]
    notices, blocks = list(record["notices"]), list[Estimate]()
    if (folder / RESULTS).exists():
        try:
            blocks = load(folder / RESULTS)
        except InputError as error:
            if not (folder / RECORDING).exists():
                raise
            problems.append(plain(f"{error} The session's recording is analysed in its place."))
    if not blocks and (folder / RECORDING).exists():
        try:
            blocks = _analysed(folder / RECORDING, progress)
            notices += _warnings(blocks)
        except InputError as error:
            notices.append(f"The recording gives no result. {error}")
            problems.append(plain(f"{folder / RECORDING} gives no result. {error}"))
    edits = Edits(folder / IN_SESSION)
    return Visit(record["subject"], folder, blocks, thresholds, record, edits, notices)


def _named_apart(visits: list[Visit]) -> list[Visit]:
    """Files of one name in several folders, as s01/abr.npz and s02/abr.npz, are not one subject."""
    counts = Counter(visit.subject for visit in visits)
    named = []
    for visit in visits:
        if not visit.record and counts[visit.subject] > 1:
            twins = [other.path.absolute() for other in visits if other.subject == visit.subject]
            parts = visit.path.absolute().parent.parts
            apart = [
                p for n, p in enumerate(parts) if any(t.parts[n : n + 1] != (p,) for t in twins)
            ]
            visit = replace(visit, subject="/".join([*apart, visit.subject]))
        named.append(visit)
    return named
