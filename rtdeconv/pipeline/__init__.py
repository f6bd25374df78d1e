"""From items to estimates, with no clock, thread or socket."""
