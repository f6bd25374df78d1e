"""ZeroMQ messages, the publisher, the control socket and `Client`. See docs/protocol.md."""
