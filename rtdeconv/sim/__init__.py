"""The virtual subject and file replay, both as real LSL outlets."""
