"""The explore command."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from compare.cli import options as o
from compare.cli.requests import MODEL, SIZE, START, Request, asking
from ode.model.parameters import definitions
from ode.starts.single import resolve_start
from ode.support import checks
from ode.support.messages import warn_of


@asking(*MODEL, *START, *SIZE, "seed")
def explore(
    asked: Request,
    host: Annotated[str, typer.Option(help="The page has no login; keep it local.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch populations race their ODE, in a browser."""
    start: dict[str, Any] = {"R0": checks.number("R0", asked.start.get("R0", 0.5), 0, 1)}
    if "start" in asked.start:
        first = resolve_start(asked.parameters, asked.start.get("R0"), asked.start["start"])
        start = {"start": vars(first)}
    settings = (
        vars(asked.parameters)
        | start
        | {
            "size": checks.positive("size", asked.options.get("size", 1)),
            "variants": definitions(asked.parameters),
            "rng": checks.seed(asked.options.get("seed")),
        }
    )
    o.require_extra("explore", "solara")
    import solara.server.settings

    # Left alone, Solara reports to an analytics service, and asks for its own latest version.
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "false"
    solara.server.settings.telemetry.mixpanel_enable = False
    if not _has_scripts():
        warn_of(
            [
                "the page will stay blank: its scripts are not installed, and could not be "
                "fetched. With a connection, install them once: pip install solara-assets"
            ]
        )
    from solara.__main__ import cli

    print(f"Serving seed {settings['rng']}; stop with Ctrl-C", file=sys.stderr)
    os.environ["MATEGUARD_PAGE"] = json.dumps(settings)
    page = "compare.cli.page"
    address = ["--host", host, "--port", str(port), "--open" if browser else "--no-open"]
    cli(["run", page, "--production", "--no-check-version", *address])


def _has_scripts() -> bool:
    """Whether Solara has the page's main script, or can fetch it."""
    import requests
    import solara.server.settings

    template = (Path(solara.server.__path__[0]) / "templates" / "solara.html.j2").read_text("utf-8")
    package = re.findall(r"@widgetti/solara-vuetify-app@[\d.]+", template)[0]
    if any((solara.server.settings.assets.proxy_cache_dir / package).glob("dist/*.js")):
        return True
    try:
        return requests.head(f"{solara.settings.assets.cdn}{package}/package.json", timeout=3).ok
    except requests.RequestException:
        return False
