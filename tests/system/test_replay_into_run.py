"""A file, over real LSL, through the daemon, to a subscriber that knows nothing of rtdeconv."""

import json
import re

import numpy as np
import zmq

from tests.cli.test_analyze import muse_by_mne
from tests.sim.lsl import unique_name
from tests.support import Command, accuracy

ANY_PORT = "tcp://127.0.0.1:0"


def final_response(socket, daemon):
    """Stop the daemon once the EEG has ended, and return its last response."""
    while True:
        topic, text, *frames = socket.recv_multipart()
        header = json.loads(text)
        if topic == b"event/" and header["kind"] == "eeg-lost":
            daemon.ask_to_stop()
        elif topic == b"response/" and header.get("final"):
            array = header["arrays"][0]
            return header, np.frombuffer(frames[0], array["dtype"]).reshape(array["shape"])


def test_replayed_human_eeg_gives_the_response_that_mne_finds(shared_data):
    path, name = shared_data / "muse-auditory" / "run1.csv", unique_name()
    flags = (
        f"--eeg {name} --markers {name}-markers --plain --tmin -0.1 --tmax 0.8 "
        f"--publish {ANY_PORT} --control {ANY_PORT}"
    )
    with (
        Command("replay", path, "--name", name, "--speed", 40) as replay,
        Command("run", *flags.split()) as daemon,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        daemon.wait_for_output("taking commands")
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.subscribe("")
        socket.connect(re.search(r"tcp://[\d.]+:\d+", daemon.output)[0])
        header, response = final_response(socket, daemon)
        assert (replay.wait(), daemon.wait()) == (0, 0)

    theirs = muse_by_mne(np.loadtxt(path, delimiter=",", skiprows=1))
    assert header["labels"] == ["1", "2"]
    for index, label in enumerate("12"):
        assert header["n_events"][index] == theirs[label].nave
        assert accuracy(response[index], theirs[label].data) > 100
