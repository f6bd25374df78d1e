"""Sequences and their metrics, waveforms, playback and the marker outlet."""
