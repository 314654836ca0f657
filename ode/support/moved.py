"""Pickles name the module in which a class stood when they were written."""

import importlib
import sys
from collections.abc import Mapping


def answer_to_old_names(moved: Mapping[str, str]) -> None:
    """Let each old name of a module stand for the module that has its classes now."""
    for old_name, new_name in moved.items():
        sys.modules[old_name] = importlib.import_module(new_name)
