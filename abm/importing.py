"""Imports for a process that is ours alone: a command or a worker."""

import gc
from importlib import import_module


def import_for_good(module: str) -> None:
    """Import a module, and keep all that it brings out of every later search for garbage."""
    gc.disable()
    import_module(module)
    gc.freeze()
    gc.enable()
