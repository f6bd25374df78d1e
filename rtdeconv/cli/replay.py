"""``rtdeconv replay``: a recorded file as live LSL streams."""

from pathlib import Path
from typing import Any

import click

from rtdeconv.base.errors import InputError
from rtdeconv.cli.common import stop_on_signal
from rtdeconv.cli.source import source_options


@click.command(context_settings={"show_default": True})
@click.argument("file", type=click.Path(path_type=Path))
@source_options
@click.option("--name", default="rtdeconv-replay", help="The streams are NAME and NAME-markers.")
@click.option("--speed", default=1.0, help="Times real time, up to 100.")
@click.option("--no-wait", is_flag=True, help="Start at once, without waiting for a consumer.")
def command(file: Path, name: str, speed: float, no_wait: bool, **choice: Any) -> None:
    """Send the EEG and events of FILE over LSL, as if they were being recorded now.

    FILE is in any format that `rtdeconv analyze` reads. Playing starts when a program such as
    `rtdeconv run` connects, so that it misses nothing.
    """
    if not (name.strip() and name.isprintable()):
        raise InputError("--name must be printable text.")
    with stop_on_signal() as stop:
        from rich.console import Console
        from rich.progress import Progress

        from rtdeconv.base.text import argument, plain
        from rtdeconv.files.reader import open_recording
        from rtdeconv.sim.replay import Replay

        console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)

        def say(text: str) -> None:
            console.print(plain(text))

        replay = Replay(name, stop, say, speed, wait=not no_wait)
        recording = open_recording(file, **choice)
        if channel := recording.trigger_channel:
            say(f"The events are in a channel: give run --trigger-channel {argument(channel)}.")
        elif not any(stream.role == "markers" for stream in recording.streams):
            say(f"No events were found, so only EEG is sent. {recording.contents}")
        if recording.settings is not None:
            say("Only the streams are sent, not the recorded settings and commands.")

        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Replaying", total=1.0)

            def tick() -> None:
                bar.update(task, completed=recording.progress)
                while recording.notices:
                    say(recording.notices.pop(0).message)

            replay.run(recording.items(), tick)
            tick()
        for reason, count in recording.left_out.items():
            say(f"Events that were not sent: {count} {reason.value}.")
        say(f"Sent {replay.seconds:.1f} s of EEG and {replay.n_markers} marker samples.")
