"""From raw samples to filtered channels, with their faults marked."""
