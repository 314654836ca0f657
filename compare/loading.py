"""Opening any saved result."""

from typing import Any

import abm
from ode import result_files
from ode.support.files import PathLike


def load(path: PathLike) -> Any:
    """Read what the `save` of any result wrote, ensembles included."""
    with result_files.opened(path) as (_, header):
        return result_files.read(path) if "kind" in header else abm.load(path)
