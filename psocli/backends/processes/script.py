"""Letting a worker's own child processes find the functions of the user's script.

They arrive by value, yet `multiprocessing` sends a function on by its name, as `__main__.simulate`.
"""

import gc
import sys
from types import FunctionType, ModuleType
from typing import Any


def adopt() -> None:
    """Puts a module with the script's functions and classes in the place of `__main__`."""
    former, script = vars(sys.modules["__main__"]), ModuleType("__main__")
    for found in gc.get_objects():
        if type(found) is FunctionType and found.__module__ == "__main__" and found.__globals__ is not former:
            _publish(found, script)
            if found.__globals__.get("__name__") == "__main__" and (file := found.__globals__.get("__file__")):
                script.__file__ = file  # a child that is spawned, and not forked, imports it from there
        elif issubclass(type(found), type) and vars(found).get("__module__") == "__main__":
            _publish(found, script)
    sys.modules["__main__"] = script


def _publish(found: Any, script: ModuleType) -> None:
    if found.__qualname__.isidentifier():
        setattr(script, found.__qualname__, found)
