"""``rtdeconv report``: pages and tables of saved visits."""

from pathlib import Path

import click

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import plain
from rtdeconv.cli.common import warn


@click.command(epilog="Example: rtdeconv report visits -o study.pdf -o waves.csv")
@click.argument("paths", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    multiple=True,
    required=True,
    help="A .pdf with pages for each visit, or a .csv with a row for each wave. Repeatable.",
)
@click.option(
    "--channel",
    multiple=True,
    metavar="NAME",
    help="Only this channel. Repeatable. Default: all, but in a PDF the clearest if not all fit.",
)
def command(paths: tuple[Path, ...], output: tuple[Path, ...], channel: tuple[str, ...]) -> None:
    """Report on sessions, results and recordings, or on folders of them, with their edits.

    A file that cannot be opened is named and passed over.
    """
    from rtdeconv.pipeline.opening import open_visits
    from rtdeconv.report.writing import check_report_path, write_report

    for path in output:
        check_report_path(path)
    visits, problems = open_visits(paths, lambda p: click.echo(plain(f"Analysing {p}"), err=True))
    for problem in problems:
        warn(problem)
    if not visits:
        raise InputError("There is nothing to report.")
    for path in dict.fromkeys(output):
        for problem in write_report(visits, path, channel):
            warn(problem)
        click.echo(plain(f"Wrote {path}, of {len(visits)} visit{'s' * (len(visits) > 1)}."))
