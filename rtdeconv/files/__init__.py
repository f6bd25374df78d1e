"""Reading recordings, recording, and exporting results."""
