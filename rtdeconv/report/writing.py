"""Writing a report to a file, in the form that its name asks for."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.estimate import channel_names
from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.export import check_writable, is_report
from rtdeconv.files.visit import Visit
from rtdeconv.pipeline.opening import open_visits
from rtdeconv.report.table import write_waves

MAKER = "rtdeconv report"  # in a PDF's properties, by which we know our own
_PROPERTIES_WITHIN = 1 << 20  # bytes from the end of a PDF


def write_report(
    visits: str | Path | Iterable[str | Path | Visit], out: str | Path, channels: Sequence[str] = ()
) -> list[str]:
    """Write a report of saved visits with their edits, as ``rtdeconv report`` does.

    Parameters
    ----------
    visits : path or list of paths
        Sessions' folders, results, recordings, or folders of them.
    out : str or Path
        A ``.pdf`` gets pages for each visit, and a ``.csv`` a row for each wave. Only an earlier
        report is overwritten.
    channels : list of str
        By default a table has all channels, and a page the clearest where not all fit.

    Returns
    -------
    list of str
        A sentence for each file that was passed over, and each visit that has no row.

    Examples
    --------
    >>> write_report(["s01.npz"], "waves.csv")
    []
    """
    out, channels = Path(out), [channels] if isinstance(channels, str) else list(channels)
    check_report_path(out)
    given = [visits] if isinstance(visits, str | Path) else list(visits)
    opened, problems = open_visits(each for each in given if not isinstance(each, Visit))
    opened = [each for each in given if isinstance(each, Visit)] + opened
    if not opened:
        raise InputError(" ".join(["There is nothing to report.", *problems]))
    _check_channels(opened, channels)
    if out.suffix.lower() == ".csv":
        write_atomically(out, lambda draft: problems.extend(write_waves(opened, draft, channels)))
    else:
        from rtdeconv.report.pages import write_pages  # Matplotlib is slow to load

        write_atomically(out, lambda d: problems.extend(write_pages(opened, d, channels, MAKER)))
    return problems


def check_report_path(path: Path) -> None:
    """Raise `InputError` now if writing to `path` would fail, or replace anything but a report."""
    if path.suffix.lower() not in (".pdf", ".csv"):
        raise InputError(f"A report's name ends in .pdf or .csv, unlike {path}.")
    check_writable(path)
    if path.exists() and not (path.is_file() and _is_replaceable(path)):
        raise InputError(
            f"{path} exists and is not a report of rtdeconv, so it is not overwritten. "
            "Choose another name."
        )


def _is_replaceable(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _PROPERTIES_WITHIN, 0))
            end = file.read()
    except OSError as error:
        raise InputError(
            f"Cannot save to {path}: {error.strerror}. Is it open in another program?"
        ) from None
    return not end or is_report(path) or f"/Creator ({MAKER}".encode() in end.replace(b"\n", b" ")


def _check_channels(visits: list[Visit], channels: list[str]) -> None:
    known = [*dict.fromkeys(n for visit in visits for b in visit.blocks for n in channel_names(b))]
    for name in channels:
        if name not in known:
            hint = suggest(name, known) or f" There are {listing(known)}."
            raise InputError(f"No visit has the channel {quote(name)}.{hint}")
