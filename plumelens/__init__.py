"""Cameras as instruments, with calibrated intervals.

The public interface is `InputError` and the modules listed in docs/python.md. Every other module is internal
and may change between releases.
"""

from plumelens.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
