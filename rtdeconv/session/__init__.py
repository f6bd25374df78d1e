"""One subject's visit under one protocol, run as an ordinary client of engine and daemon."""
