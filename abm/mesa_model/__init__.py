"""The Mesa engine. Importing this package loads Mesa."""

import multiprocessing

# Mesa 3.3.1 sets the start method of the whole process when it is imported. That is the
# program's choice, so put it back.
_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402, F401

multiprocessing.set_start_method(_method, force=True)
