"""ZeroMQ messages, the publisher, the control socket and the client."""
