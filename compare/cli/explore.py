"""The explore command."""

import contextlib
import errno
import json
import os
import re
import socket
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from compare.cli import options as o
from compare.cli.requests import MODEL, SIZE, START, Request, asking
from ode.model.parameters import definitions
from ode.model.state import is_settled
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
    p = asked.parameters
    settings = {
        **vars(p),
        **_start(asked),
        "size": checks.positive("size", asked.options.get("size", 1)),
        "variants": definitions(p),
        "seed": checks.seed(asked.options.get("seed")),
    }
    asked.warn_of_fixed_rho({"L": (10, 50), "t1": (30, 60)})
    _check_port(host, port)
    o.require_extra("explore", "solara")
    import solara.server.settings

    # Left alone, Solara reports to an analytics service, and asks for its own latest version.
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "false"
    solara.server.settings.telemetry.mixpanel_enable = False
    solara.server.settings.theme.show_banner = False  # it would stand over the page's text
    if not _has_scripts():
        warn_of(
            [
                "the page will stay blank: its scripts are not installed, and could not be "
                "fetched. With a connection, install them once: pip install solara-assets"
            ]
        )
    import click
    from solara.__main__ import cli

    print(f"Serving seed {settings['seed']}; stop with Ctrl-C", file=sys.stderr)
    os.environ["MATEGUARD_PAGE"] = json.dumps(settings)
    warnings.filterwarnings("ignore", "Cookies with samesite")  # it is for pages in a frame
    page = "compare.cli.page"
    address = ["--host", host, "--port", str(port), "--open" if browser else "--no-open"]
    with contextlib.suppress(click.Abort):  # Ctrl-C, which is the way to stop
        cli(["run", page, "--production", "--no-check-version", *address], standalone_mode=False)
    print("Stopped.", file=sys.stderr, flush=True)
    # A tab's thread may still be in compiled code, and would abort Python's own shutdown.
    os._exit(0)


def _start(asked: Request) -> dict[str, Any]:
    """A start that has a name keeps it, and so follows the sliders."""
    share = {"R0": checks.number("R0", asked.start.get("R0", 0.5), 0, 1)}
    start = asked.start_name or asked.start.get("start")
    if start is None:
        return share
    first = resolve_start(asked.parameters, asked.start.get("R0"), start)
    if is_settled(asked.parameters, start):
        return share | {"start": start}
    return {"start": asked.start_name or vars(first)}


def _check_port(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        reason = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise ValueError(
            f"cannot serve on port {port} of {host}: {reason}; try another --port"
        ) from None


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
