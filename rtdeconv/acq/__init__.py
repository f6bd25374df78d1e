"""The live daemon: LSL connections, threads, commands, stop rules and the terminal."""
