"""LSL inlets, onsets, filtering, the pipeline and the daemon."""
