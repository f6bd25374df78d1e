"""The names under which scripts of earlier releases import the virtual booth."""

from rtdeconv.session.booth import Interrupted, VirtualBooth

__all__ = ["Interrupted", "VirtualBooth"]
