"""Deciding whether a response is present or absent. Start reading at `detector`."""
