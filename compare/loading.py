"""Opening any saved result."""

from typing import Any

import abm
from ode.results import files
from ode.support.docstrings import documented
from ode.support.files import PathLike


@documented
def load(path: PathLike) -> Any:
    """Read what the `save` of any result wrote, in this release or an earlier one.

    Returns:
        The result, of the type that was saved, such as an `abm.Ensemble` or a `Fixation`.
    """
    with files.opened(path) as (_, header):
        return files.read(path) if "kind" in header else abm.load(path)
