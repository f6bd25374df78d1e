"""The ``rtdeconv`` command. Each subcommand is a module here with a `command` in it."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.version import __version__
from rtdeconv.cli.log import LOG, LOG_OPTION
from rtdeconv.cli.windows import expand_paths

# Listed here so that `--help` imports none of them.
COMMANDS = {
    "demo": "Run the whole system on a virtual subject.",
    "session": "Run a whole visit by a protocol.",
    "run": "Deconvolve live EEG and publish the responses.",
    "stim": "Play stimuli and send their markers.",
    "dashboard": "Show a running daemon in the browser.",
    "view": "Review and correct saved results in the browser.",
    "ctl": "Send a command to the daemon or the stimulus engine.",
    "devices": "List sound outputs and LSL streams.",
    "analyze": "Deconvolve recorded files.",
    "report": "Write a PDF or a table of saved visits.",
    "replay": "Send a recorded file over LSL.",
    "simulate": "Be a virtual subject on LSL.",
    "design": "Evaluate, compare and optimise sequences.",
    "speech": "Find the glottal pulses and syllables in a recording of speech.",
    "calibrate": "Measure the sound level and store it.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = import_module(f"rtdeconv.cli.{cmd_name}").command
        if LOG_OPTION not in command.params:
            command.params.append(LOG_OPTION)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and sys.platform == "win32":
            rest = expand_paths(command, rest)
        return name, command, rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (BrokenPipeError, click.exceptions.Exit):
            raise  # click ends quietly on these
        except Exception as error:
            LOG.exception("The command has failed.")
            if isinstance(error, RtdeconvError | OSError):
                raise click.ClickException(str(error)) from None
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rtdeconv")
def group() -> None:
    """Show auditory evoked potentials while they are recorded, even when they overlap."""


def main() -> None:
    """Entry point of the console script."""
    # Idle BLAS threads spin, and take the core that audio and ingest need.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A redirected Windows console cannot encode every label or unit.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    group(prog_name="rtdeconv", windows_expand_args=False)
