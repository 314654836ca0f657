"""Results go to standard output and to files; progress goes to standard error."""

import functools
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
from tqdm import tqdm

from ode.model.schedule import Model, changing, first_set
from ode.model.stored import as_data
from ode.support.files import atomic
from ode.support.parallel import Progress
from ode.support.versions import current_versions


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """The bar appears with the first report, so that an error in the input stands alone."""
    layout = "{desc}: {percentage:3.0f}% |{bar:30}| {elapsed}, {remaining} left"
    with ExitStack() as stack:

        @functools.cache
        def bar() -> tqdm:
            options = {"bar_format": layout, "mininterval": 0.1, "miniters": 0, "smoothing": 0}
            return stack.enter_context(tqdm(desc=label, total=1.0, **options))

        def show(share: float) -> None:
            if bar().update(min(share, 1) - bar().n) and not sys.stderr.isatty():
                bar().mininterval = min(4 * bar().mininterval, 60)  # a scheduler's log stays short

        yield show


def reserve(out: Path, overwrite: bool, *names: str) -> list[Path]:
    """Return the paths of the results, having made sure before the run that they can be written."""
    paths = [out / name for name in names]
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise ValueError(f"{taken[0]} exists; choose another --out, or add --overwrite")
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(f"cannot write into {nearest}: {error.strerror}") from None
    return paths


@contextmanager
def writing(paths: list[Path]) -> Iterator[None]:
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    yield
    print(f"Wrote {', '.join(map(str, paths))}", file=sys.stderr)


def write_settings(path: Path, p: Model, **settings: Any) -> None:
    """Record what a table came from, so that it can be made again."""
    with atomic(path) as temporary:
        content = as_data(p) | settings | {"versions": current_versions()}
        temporary.write_text(json.dumps(content, indent=1, default=vars) + "\n", "utf-8")


def plotting(columns: int | None) -> ModuleType:
    """Load the plots for drawing to files."""
    import matplotlib

    matplotlib.use("Agg")
    from compare import plots

    plots.use_style(columns=columns)
    return plots


def show_parameters(model: Model) -> None:
    p = first_set(model)
    print("Parameters:", ", ".join(f"{name}={value:.6g}" for name, value in vars(p).items()))
    if p.variants:
        print("Variants:", ", ".join(variant.name for variant in p.variants))
    for name, values in changing(model).items():
        print(f"Through time, {name} changes between {min(values):.6g} and {max(values):.6g}")


def show(table: pd.DataFrame, heading: str = "", digits: int = 4) -> None:
    print(f"\n{heading}" if heading else "")

    def written(x: float) -> str:
        return f"{x:.0f}" if abs(x) >= 10 ** (digits - 1) else f"{x:.{digits}g}"

    print(table.to_string(index=False, float_format=written, na_rep="-"))
