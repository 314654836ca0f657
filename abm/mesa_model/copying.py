"""Copying a model together with the user's functions that wait in its agenda.

`pickle` refuses a lambda, and `copy` would leave it acting on the original. cloudpickle copies it,
with the model that it refers to. But it also copies a class from a script or a notebook, and on
loading overwrites that class's methods with copies whose global variables never change again. So a
class is sent under a token, and only a process that lacks it unpacks the copy.
"""

import contextvars
import io
import os
import pickle
import weakref
from typing import Any

import cloudpickle

IN_PROGRESS = contextvars.ContextVar("copying", default=False)
"""Whether a model is being pickled here already, and should now be treated as any object is."""

_classes: weakref.WeakValueDictionary[bytes, type] = weakref.WeakValueDictionary()
_tokens: weakref.WeakKeyDictionary[type, bytes] = weakref.WeakKeyDictionary()


def reduced(model: object) -> tuple[Any, ...]:
    """Return what `__reduce_ex__` should, for a model that holds a user's functions."""
    file = io.BytesIO()
    before = IN_PROGRESS.set(True)
    try:
        _Pickler(file).dump(model)
    finally:
        IN_PROGRESS.reset(before)
    return pickle.loads, (file.getvalue(),)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        usual = super().reducer_override(value)
        if not isinstance(value, type) or usual is NotImplemented:  # the latter is sent by name
            return usual
        token = _tokens.setdefault(value, os.urandom(16))
        _classes[token] = value
        return _class_of, (token, cloudpickle.dumps(value))


def _class_of(token: bytes, copy: bytes) -> type:
    return _classes.get(token) or _classes.setdefault(token, pickle.loads(copy))
