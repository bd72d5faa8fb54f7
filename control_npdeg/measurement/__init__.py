"""Measured frequency responses as they come from the bench, made fit for Nyquist's criterion."""

from .bench import measured
from .reading import read_data

__all__ = ["measured", "read_data"]
