"""A daemon and its senders inside the test's process, joined by real LSL and ZeroMQ."""

import threading
import uuid
from contextlib import ExitStack, closing, contextmanager

from rtdeconv.acq.archive import Archive
from rtdeconv.acq.daemon import Daemon, Plan
from rtdeconv.base.items import Chunk
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.outlets import Outlets
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from rtdeconv.wire.client import Client
from rtdeconv.wire.control import ControlServer
from rtdeconv.wire.publisher import Publisher
from tests.support import wait_for

ANY_PORT = "tcp://127.0.0.1:0"
TMAX = 0.06


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


class Amplifier:
    """EEG with a trigger channel, sent as fast as a test asks for it. Noise-free by default.

    The response ends within the window, so that a second or two give it to rounding error.
    """

    def __init__(self, sfreq=2000.0, n_channels=1, faults=(), **subject):
        self.name = unique("amp")
        subject = {"noise": 0, "hum": 0, "until": TMAX, "trigger": True} | subject
        self.subject = Subject(sfreq, n_channels, **subject)
        start = load_pylsl().local_clock()
        self.rig = Rig(
            self.subject, None, faults, markers=False, start=start, on_samples=True, name=self.name
        )
        self.outlets, self.n_sent = Outlets(), 0
        self.send(0.05, None)  # opens the outlet; nobody hears these samples
        self.n_sent = 0

    def send(self, seconds, intervals=(0.015, 0.03)):
        for item in self.rig.items(seconds, intervals):
            self.outlets.send(item)
            self.n_sent += len(item.stamps) if isinstance(item, Chunk) else 0

    def close(self):
        self.outlets.close()


class Live:
    """A running daemon, a client of it, and everything that it showed."""

    def __init__(self, stack, settings, plan, record, amplifier):
        self.amplifier, self.notices, self.interrupt = amplifier, [], threading.Event()
        self.publisher = stack.enter_context(Publisher(ANY_PORT))
        control = stack.enter_context(ControlServer(ANY_PORT))
        archive = stack.enter_context(Archive(record, settings))
        self.client = stack.enter_context(Client(self.publisher.address, control.address))
        self.request = self.client.request
        self.daemon = Daemon(settings, plan, archive, self.publisher, control, self)
        self.thread = threading.Thread(target=self.daemon.run, args=(self.interrupt,))
        self.thread.start()
        stack.callback(self.thread.join)
        stack.callback(self.interrupt.set)
        self.client.receive_status(30)

    def notice(self, notice):
        self.notices.append(notice)

    def status(self, status):
        pass

    def told(self, kind):
        return [notice for notice in self.notices if notice.kind == kind]

    def wait_told(self, kind):
        return wait_for(lambda: self.told(kind), f"the notice {kind}")[0]

    def send(self, seconds, intervals=(0.015, 0.03)):
        """Send EEG, and wait until the daemon has read it and has no more to analyse."""
        self.amplifier.send(seconds, intervals)

        def caught_up():
            status = self.daemon.status()
            n_analysed = status["analysis"]["eeg_time"] * self.amplifier.subject.sfreq
            n_read = status["streams"]["eeg"]["samples"]
            done = status["state"] == "failed" or round(n_analysed) == n_read
            return n_read == self.amplifier.n_sent and done

        wait_for(caught_up, "the EEG to be analysed")

    def wait_ended(self):
        wait_for(lambda: not self.thread.is_alive(), "the daemon to end")


@contextmanager
def live(amplifier=None, record=None, settings=None, **plan):
    """A daemon that has connected to `amplifier`, or with None, that looks for ``plan["eeg"]``."""
    with ExitStack() as stack:
        settings = {"plain": True, "tmin": 0.0, "tmax": TMAX} | (settings or {})
        if amplifier is not None:
            stack.enter_context(closing(amplifier))
            settings, plan = (
                {"trigger_channel": "Trigger"} | settings,
                plan | {"eeg": amplifier.name},
            )
        plan = Plan(**{"interval": 0.05} | plan)
        running = Live(stack, Settings.build(**settings), plan, record, amplifier)
        if amplifier is not None:
            running.wait_told("connected")
        yield running
