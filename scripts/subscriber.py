"""Print the responses and events of `rtdeconv run`, with pyzmq and json alone.

Usage: python scripts/subscriber.py [ADDRESS [NUMBER_OF_RESPONSES]]
"""

import json
import sys

import zmq

address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
remaining = int(sys.argv[2]) if len(sys.argv) > 2 else float("inf")

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.linger = 0
    socket.tcp_keepalive = 1  # to notice a PC that vanished without closing the connection
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    socket.subscribe("response/")
    socket.subscribe("event/")
    socket.connect(address)
    while remaining > 0:
        try:
            if not socket.poll(200):  # Windows sees Ctrl-C only between calls
                continue
        except KeyboardInterrupt:
            break
        topic, text, *frames = socket.recv_multipart()
        header = json.loads(text)
        if topic == b"event/":
            print(f"{header['level']}: {header['message']!a}", flush=True)
            continue

        remaining -= 1
        arrays = {entry["name"]: data for entry, data in zip(header["arrays"], frames, strict=True)}
        _, n_channels, n_times = header["arrays"][0]["shape"]
        response = memoryview(arrays["response"]).cast("f")  # classes x channels x times, in µV
        if "times" in arrays:  # the compact form, whose times are uneven
            times = memoryview(arrays["times"]).cast("d").tolist()
        else:
            times = [header["tmin"] + n / header["sfreq"] for n in range(n_times)]
        for k, label in enumerate(header["labels"]):
            trace = response[k * n_channels * n_times :][:n_times]  # the first channel
            peak, time = max(zip(trace, times, strict=True))
            print(
                f"#{header['seq']} {label!a}: {header['n_events'][k]} events, "
                f"highest point {peak:.3f} uV at {time * 1000:.2f} ms",
                flush=True,
            )
