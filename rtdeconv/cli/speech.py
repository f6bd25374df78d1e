"""``rtdeconv speech``: an event table from a recording of speech."""

import re
from pathlib import Path

import click

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import argument
from rtdeconv.cli.common import Parsed

_FILE = click.Path(dir_okay=False, path_type=Path)
_DELIMITERS = {".tsv": "\t", ".csv": ","}


def _pitch(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d{2,3})\s*(?:hz)?\s*[-–:,]\s*(\d{2,3})\s*(?:hz)?\s*", text.lower())
    if not match or not 40 <= int(match[1]) < int(match[2]) <= 800:
        raise InputError(f"{text!r} is not a rising range within 40-800 Hz. Write it like 75-300.")
    return float(match[1]), float(match[2])


@click.command("speech")
@click.argument("sound", type=_FILE)
@click.option("-o", "--output", type=_FILE, help="A .tsv or .csv file.  [default: SOUND as .tsv]")
@click.option("--words", type=_FILE, help="A TextGrid, whose words replace the syllables.")
@click.option(
    "--pitch", type=Parsed("Hz", _pitch), default="60-450", show_default=True, help="Of the voice."
)
@click.option("--overwrite", is_flag=True, help="Replace the table if it exists.")
def command(
    sound: Path,
    output: Path | None,
    words: Path | None,
    pitch: tuple[float, float],
    overwrite: bool,
) -> None:
    """Find the glottal pulses and syllables in a recording of speech.

    The table is for the --events of stim and of analyze. A pulse's amplitude is its strength.
    """
    from rtdeconv.files.atomic import write_atomically
    from rtdeconv.stim import speech
    from rtdeconv.stim.sound_file import SoundFile

    output = output or sound.parent / f"{sound.stem}.tsv"
    if (delimiter := _DELIMITERS.get(output.suffix.lower())) is None:
        raise InputError(f"The table's name must end in .tsv or .csv, and {output} does not.")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists. Pass --overwrite, or choose another name with -o.")
    file = SoundFile(sound, speech.SFREQ)
    spoken = speech.read_words(words, file.seconds) if words else None
    events = speech.find_events(file, pitch)
    if spoken:
        events = {speech.PULSE: events[speech.PULSE], speech.WORD: spoken}
    text = speech.table_text(events, delimiter)
    write_atomically(output, lambda draft: draft.write_text(text, "utf-8"))
    counts = " and ".join(f"{len(marks.times):,} {label}s" for label, marks in events.items())
    click.echo(f"Wrote {output}: {counts} in {file.seconds:.1f} s.")
    if weak := speech.weak_band(events[speech.PULSE]):
        click.echo(
            "The pulses are nearly periodic, and raise the noise at {:.0f}-{:.0f} Hz by up to "
            "{:.0f} dB. The protocol holds that back for as long as it is undetermined.".format(
                *weak
            )
        )
    files = f"--sound {argument(str(sound))} --events {argument(str(output))}"
    click.echo(f"Record with: rtdeconv session speech {files} --subject ID")
