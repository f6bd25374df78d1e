"""Plans from protocols' text, and a daemon's estimates made to order."""

import numpy as np

from rtdeconv import Estimate
from rtdeconv.cli.planning import Wishes, make_plan

STIM = """
[stim]
ear = ["right", "left"]
level = [-40, -50]
max-level = -30
intervals = "20-30ms"
"""
SERIES = STIM + '[session]\ntask = "series"\n'
R40, R50, L40, L50 = (f"click {ear} {x}dBFS" for ear in ("right", "left") for x in (-40, -50))
RATE = 40  # sweeps a second


def plan_of(folder, text, said=None, **wishes):
    (path := folder / "p.toml").write_text(text, "utf-8")
    wishes = {"protocol": path, "subject": "s01", "silent": True} | wishes
    return make_plan(Wishes(**wishes), [].append if said is None else said.append)


def estimate_of(classes, block="1"):
    """By label: seconds, and if wanted the decision, the noise in µV and the SNR in dB."""
    rows = [(*row, *("open", 0.1, 0.0)[len(row) - 1 :]) for row in classes.values()]
    seconds, decisions, noise, snr = (np.array([row[n] for row in rows]) for n in range(4))
    return Estimate(
        data=np.zeros((len(rows), 1, 4)),
        times=np.arange(4) / 1000,
        labels=list(classes),
        n_events=np.round(seconds * RATE).astype(int),
        sfreq=1000.0,
        joint_decision=decisions,
        joint_time_needed=np.full(len(rows), 20.0),
        residual_noise=noise[:, None],
        snr=snr[:, None],
        info={"block": block, "settings": {"smallest": 0.02}},
    )


def clear(*labels):
    return estimate_of(dict.fromkeys(labels, (20, "present", 0.05, 15.0)))
