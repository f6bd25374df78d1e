"""Runs an engine on a real clock, with its LSL outlet and control socket."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from rtdeconv.base.description import Promises
from rtdeconv.base.items import Notice
from rtdeconv.base.lsl import load_pylsl, open_outlet
from rtdeconv.stim.cards import Card, SilentCard, SoundCard
from rtdeconv.stim.engine import Engine
from rtdeconv.stim.output_plan import OutputPlan
from rtdeconv.wire.control import ControlServer

_TURN = 0.01  # seconds between steps
_LINGER = 0.5  # seconds; liblsl discards what has not been sent when an outlet closes


@contextmanager
def _in_background(show: Callable[[Notice], None]) -> Iterator[Callable[[Notice], None]]:
    """`show` on its own thread: a Windows console blocks its writer while text is selected."""
    waiting: queue.Queue[Notice | None] = queue.Queue(1000)

    def work() -> None:
        while notice := waiting.get():
            notice.log()
            with suppress(OSError):
                show(notice)

    def post(notice: Notice | None) -> None:
        with suppress(queue.Full):
            waiting.put_nowait(notice)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield post
    finally:
        post(None)
        thread.join(2)


def play(
    engine: Engine,
    plan: OutputPlan,
    *,
    name: str,
    latency: float,
    server: ControlServer | None,
    stop: threading.Event,
    show: Callable[[Notice], None],
) -> int:
    """Play until the engine ends or `stop` is set, and return the number of stimuli."""
    clock = load_pylsl().local_clock
    if server is not None:
        import_module("scipy.signal")  # else the first command for an MLS would hold up markers
    with ExitStack() as stack:
        post = stack.enter_context(_in_background(show))
        card: Card = (
            SoundCard(plan, latency, clock)
            if plan.output
            else SilentCard(plan.sfreq, latency, clock)
        )
        stack.callback(card.close)
        promises = Promises(stimuli=True, classes=engine.promised, pauses=engine.continuous)
        outlet = open_outlet(name, "Markers", ["marker"], 0, "string", promises=promises)
        stack.callback(lambda: time.sleep(_LINGER) if outlet.have_consumers() else None)
        engine.start(card, lambda text, stamp: outlet.push_sample([text], stamp), clock)
        post(Notice("markers", f"Sending markers as {name!r}, timed by {card.name}.", "info"))
        if not card.ready:
            post(Notice("settling", "Silent for a few seconds, to measure its clock.", "info"))
        finishing = False
        try:
            while engine.step():
                for notice in engine.take_notices():
                    post(notice)
                if stop.is_set() and not finishing:
                    finishing = True
                    engine.finish()
                elif server is not None:
                    server.serve(engine.handle, _TURN)
                else:
                    time.sleep(_TURN)
        finally:
            for notice in engine.take_notices():
                post(notice)
        return engine.status()["n_stimuli"]
