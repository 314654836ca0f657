"""The explore command."""

import json
import os
import sys
import warnings
from typing import Annotated

import typer

from compare.cli import options as o
from compare.cli.requests import MODEL, SIZE, START, Request, asking
from ode.model.parameters import definitions
from ode.support import checks


@asking(*MODEL, *START, *SIZE, "seed")
def explore(
    asked: Request,
    host: Annotated[str, typer.Option(help="The page has no login; keep it local.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch a live population over its ODE, in a browser."""
    if "start" in asked.start:
        raise ValueError("the page starts from R0, and takes no other start")
    settings = vars(asked.parameters) | {
        "R0": checks.number("R0", asked.start.get("R0", 0.5), 0, 1),
        "size": checks.positive("size", asked.options.get("size", 1)),
        "variants": definitions(asked.parameters),
        "rng": checks.seed(asked.options.get("seed")),
    }
    o.require_extra("explore", "solara", "altair")
    warnings.filterwarnings("ignore", r"(?s).*rules of hooks")  # Solara, about Mesa's own code
    from solara.__main__ import cli

    print(f"Serving seed {settings['rng']}; stop with Ctrl-C", file=sys.stderr)
    os.environ["MATEGUARD_PAGE"] = json.dumps(settings)
    page = "compare.cli.page"
    address = ["--host", host, "--port", str(port), "--open" if browser else "--no-open"]
    cli(["run", page, "--production", *address])
