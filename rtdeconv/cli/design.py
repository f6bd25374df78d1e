"""``rtdeconv design``: evaluate, compare and optimise sequences."""

import os
import threading
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.cli.common import DURATION, TIME_RANGE, stop_on_signal
from rtdeconv.cli.sound import band_option

if TYPE_CHECKING:
    from rtdeconv.stim.sequences import Loop, Sequence

_FILE = click.Path(dir_okay=False, path_type=Path)
_NOISE_SECONDS = 60.0
_NOISE_VALUES = 20_000_000


@click.command("design")
@click.argument("sequences", nargs=-1)
@band_option
@click.option(
    "--exponent",
    type=float,
    help="The noise's amplitude falls as 1/f to this power; 0 is white.  [default: 1]",
)
@click.option("--noise", type=_FILE, help="Fit the exponent to the first minute of this recording.")
@click.option("--eeg", metavar="NAME", help="The stream of --noise, if it holds several.")
@click.option("--channels", metavar="LIST", help="The channels of --noise.  [default: all EEG]")
@click.option("--optimise", "--optimize", type=int, metavar="N", help="Find a loop of N intervals.")
@click.option(
    "--intervals", type=TIME_RANGE, default="15-30ms", show_default=True, help="Their bounds."
)
@click.option("--rate", type=float, metavar="HZ", help="Its mean rate.  [default: any]")
@click.option("--rate-tolerance", type=float, default=2.0, show_default=True, help="In percent.")
@click.option("--starts", type=int, default=50, show_default=True, help="Length of the search.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Of the search.")
@click.option("--window", type=DURATION, help="Compare with plain averaging of such a response.")
@click.option(
    "--rate-loss",
    type=float,
    default=1.0,
    show_default=True,
    help="For --window: the response's size at this rate, over its size without overlap.",
)
@click.option(
    "--sfreq",
    type=click.IntRange(100, 100_000),
    default=2500,
    metavar="HZ",
    help="For --window: the EEG's sampling rate.  [default: 2500]",
)
@click.option("--plot", type=_FILE, help="Draw the comparison into a .png, .pdf or .svg file.")
@click.option("-o", "--output", type=_FILE, help="Write the loop, for rtdeconv stim --sequence.")
def command(**flags: Any) -> None:
    """Evaluate, compare and optimise sequences.

    Each of SEQUENCES is a file, or a form that stim --intervals takes.

    \b
      rtdeconv design 15-30ms clad mls:order=6,min=12ms --plot compare.png
      rtdeconv design --optimise 8 --intervals 16-36.8ms --rate 39 -o loop.csv
    """
    with stop_on_signal() as stop:
        from rtdeconv.stim import metrics, report
        from rtdeconv.stim.sequence_file import write_sequence
        from rtdeconv.stim.sequences import Loop

        args = SimpleNamespace(**flags)
        sequences = {_short(text): _load(text) for text in args.sequences}
        if len(sequences) < len(set(args.sequences)):  # the short names clash
            sequences = {text: _load(text) for text in args.sequences}
        loop = _check_flags(args, sequences)
        if args.noise:
            args.exponent = _fit_noise(args)
            click.echo(f"The noise in {args.noise} has the exponent {args.exponent:.2f}.")
        args.exponent = 1.0 if args.exponent is None else args.exponent
        low, high = args.band
        metrics.check_band(low, high, args.exponent)
        if args.optimise is not None:
            loop = sequences["optimised"] = _optimise(args, stop)
        if args.output and loop is not None:
            write_sequence(args.output, loop)
        rows = {name: report.score(s, args.band, args.exponent) for name, s in sequences.items()}
        _print_table(f"Noise from {low:g} to {high:g} Hz, at exponent {args.exponent:.3g}", rows)
        if any(isinstance(sequence, Loop) for sequence in sequences.values()):
            click.echo("A loop's figures hold only for a response that is shorter than the loop.")
        if args.window:
            _print_efficiencies(args, sequences)
        for sequence in sequences.values():
            if warning := metrics.sequence_warning(sequence, *args.band):
                click.echo(f"Warning: {warning}", err=True)
        if args.plot:
            report.plot(args.plot, sequences, args.band)
        for path in filter(None, (args.output, args.plot)):
            click.echo(f"Wrote {path}.")


def _short(text: str) -> str:
    name = "".join(c if c.isprintable() else "?" for c in text)
    return name if len(name) <= 32 else f"{name[:14]}...{name[-15:]}"


def _load(text: str) -> "Sequence":
    from rtdeconv.stim.sequence_file import read_sequence
    from rtdeconv.stim.sequences import parse_sequence

    # Unlike Path.exists, this does not raise on a loop too long to be a file's name.
    if os.path.exists(text) or text.lower().endswith((".csv", ".txt", ".tsv")):  # noqa: PTH110
        return read_sequence(Path(text))
    return parse_sequence(text)


def _check_flags(args: SimpleNamespace, sequences: dict[str, "Sequence"]) -> "Loop | None":
    """Refuse now what would fail after the search. Returns the given loop that -o would write."""
    from rtdeconv.stim.sequences import Loop

    if not (sequences or args.optimise is not None or (args.noise and not args.plot)):
        raise click.UsageError("Name a sequence such as 15-30ms or clad, or pass --optimise N.")
    source = click.get_current_context().get_parameter_source
    needs = {
        "intervals": "optimise",
        "rate": "optimise",
        "rate_loss": "window",
        "channels": "noise",
    }
    for name, other in needs.items():
        if source(name) is click.core.ParameterSource.COMMANDLINE and vars(args)[other] is None:
            raise InputError(f"--{name.replace('_', '-')} only applies with --{other}.")
    if args.noise and args.exponent is not None:
        raise InputError("Give either --noise or --exponent, not both.")
    if not 0 < args.rate_loss <= 10:
        raise InputError("--rate-loss is a ratio of amplitudes, such as 0.6.")
    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("The name given to --plot must end in .png, .pdf or .svg.")
    for path in filter(None, (args.output, args.plot)):
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} to write {path.name} into.")
    if args.output and args.output.exists():
        raise InputError(f"{args.output} exists, and a study may depend on it. Use another name.")
    loops = [sequence for sequence in sequences.values() if isinstance(sequence, Loop)]
    if args.output and args.optimise is None and not len(loops) == len(sequences) == 1:
        raise InputError("-o writes one loop. Name exactly one, or pass --optimise N.")
    return loops[0] if loops else None


def _optimise(args: SimpleNamespace, stop: threading.Event) -> "Loop":
    from rich.console import Console
    from rich.progress import Progress

    from rtdeconv.stim.optimise import optimise_loop
    from rtdeconv.stim.sequences import Loop

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Searching", total=args.starts)

        def progress() -> bool:
            bar.advance(task)
            return stop.is_set()

        (shortest, longest), (fmin, fmax) = args.intervals, args.band
        soas = optimise_loop(
            args.optimise,
            shortest,
            longest,
            fmin,
            fmax,
            args.exponent,
            rate=args.rate,
            tolerance=args.rate_tolerance / 100,
            seed=args.seed,
            starts=args.starts,
            progress=progress,
        )
    found = "The best loop before the interruption" if stop.is_set() else "The best loop found"
    click.echo(f"{found}: loop:{','.join(f'{soa * 1e3:g}' for soa in soas)}ms")
    return Loop(soas)


def _fit_noise(args: SimpleNamespace) -> float:
    import numpy as np

    from rtdeconv.base.items import Chunk, Lost
    from rtdeconv.files.reader import open_recording
    from rtdeconv.pipeline.eeg.channels import Montage
    from rtdeconv.pipeline.settings import Settings
    from rtdeconv.stim.metrics import fit_exponent

    recording = open_recording(args.noise, eeg=args.eeg, want_markers=False)
    stream = next(stream for stream in recording.streams if stream.role == "eeg")
    channels = [name.strip() for name in args.channels.split(",")] if args.channels else []
    montage = Montage(stream, Settings.build(plain=True, channels=channels))
    wanted = min(_NOISE_SECONDS * stream.sfreq, _NOISE_VALUES / len(montage.names))
    pieces, n = [np.empty((len(montage.names), 0))], 0
    for item in recording.items():
        if isinstance(item, Chunk) and item.stream == stream.id:
            pieces.append(montage.pick(item.data))
            n += item.data.shape[1]
        if n >= wanted or (isinstance(item, Lost) and item.stream == stream.id):
            break
    if not 0 < args.band[0] < args.band[1] <= stream.sfreq / 2:
        raise InputError(
            f"{args.noise} holds frequencies up to {stream.sfreq / 2:g} Hz. Pass a --band above 0 "
            f"and within that, such as {min(10, stream.sfreq / 25):.0f}-{0.4 * stream.sfreq:.0f}."
        )
    return fit_exponent(np.hstack(pieces), stream.sfreq, *args.band)


def _print_table(title: str, rows: dict[str, dict[str, str]]) -> None:
    """Plain columns, so that no figure is cut short in a narrow terminal."""
    if not rows:
        return
    headings = ["Sequence", *next(iter(rows.values()))]
    lines = [headings, *([name, *row.values()] for name, row in rows.items())]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    click.echo(f"\n{title}")
    for name, *cells in lines:
        click.echo("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))
    click.echo()


def _print_efficiencies(args: SimpleNamespace, sequences: dict[str, "Sequence"]) -> None:
    from rtdeconv.stim.report import efficiencies

    rows = {}
    for name, sequence in sequences.items():
        try:
            rows[name] = efficiencies(
                sequence, args.window, args.sfreq, args.band[0], args.exponent, args.rate_loss
            )
        except InputError as error:
            click.echo(f"No efficiency for {name}. {error}")
    _print_table(f"Speed over plain averaging of a {args.window * 1e3:g} ms response", rows)
