"""The targets of fuzz.py. Each takes a folder and an exit stack, and returns its `Case`."""
