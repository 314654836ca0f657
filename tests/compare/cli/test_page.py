"""The live page, in a real browser. Its scripts come from disk, and nothing leaves the machine."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request

import pytest

from tests import offline
from tests.support import ROOT

pytest.importorskip("solara")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def served(port, *options, before="", **environment):
    environment = os.environ | environment
    environment["SOLARA_ASSETS_CDN"] = f"http://127.0.0.1:{free_port()}/"
    for name in list(environment):  # Solara is more discreet under pytest; a proxy would hide hosts
        if name == "PYTEST_CURRENT_TEST" or name.lower().endswith("_proxy"):
            del environment[name]
    code = f"import tests.offline\n{before}\nfrom compare.cli import main; main()"
    command = [sys.executable, "-c", code, "explore", *options]
    command += ["--no-browser", "--port", str(port), "--seed", "1"]
    pipes = {"stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, cwd=ROOT, **pipes) as server:
        try:
            yield server
        finally:
            server.kill()


def hosts_tried(server):
    server.terminate()  # Solara would report that, too
    lines = server.communicate(timeout=60)[1].splitlines()
    return [line.split()[-1] for line in lines if line.startswith(offline.MARK)]


@pytest.mark.slow
@pytest.mark.parametrize("looks_up", [[], ["example.invalid"]])
def test_the_page_looks_up_no_other_host(looks_up):
    """The second case shows that a look-up is seen, even if its error is swallowed."""
    attempt = f"for host in {looks_up}:\n try: __import__('socket').getaddrinfo(host, 80)"
    port, opener = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with served(port, before=f"{attempt}\n except OSError: pass") as server:
        for _ in range(240):
            with contextlib.suppress(OSError):
                html = opener.open(f"http://127.0.0.1:{port}").read().decode()
                break
            time.sleep(0.25)
        assert not re.findall(r"""(?:src|<link[^>]*href)=["'](?:https?:)?//[^"']+""", html)
        assert hosts_tried(server) == looks_up


@pytest.mark.slow
def test_the_terminal_says_when_the_scripts_cannot_be_had(tmp_path):
    with served(free_port(), SOLARA_ASSETS_PROXY_CACHE_DIR=str(tmp_path)) as server:
        assert "pip install solara-assets" in server.stderr.readline()


@pytest.mark.slow
def test_a_slider_redraws_the_race_and_the_mesa_population_plays(tmp_path):
    browsers = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium or Chrome on the PATH")
    port, expect = free_port(), browsers.expect
    expect.set_options(timeout=90_000)
    with (
        served(port, "--preset", "bistable", "--variant", "care") as server,
        browsers.sync_playwright() as tool,
    ):
        closed = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = tool.chromium.launch(executable_path=chromium, args=closed).new_page()
        elsewhere = []
        page.route(
            lambda url: not url.startswith("http://127.0.0.1"),
            lambda route: (elsewhere.append(route.request.url), route.abort()),
        )
        for _ in range(120):
            with contextlib.suppress(browsers.Error):
                page.goto(f"http://127.0.0.1:{port}")
                break
            time.sleep(0.5)
        picture = page.locator("img.widget-image")

        def redrawn(action):
            before = picture.get_attribute("src", timeout=90_000)
            action()
            expect(picture).not_to_have_attribute("src", before)

        expect(picture).to_be_visible()
        for text in ("Longevity L: 35 years", "Births ρ: 0.333 a year", "care: 0.1"):
            expect(page.get_by_text(text)).to_be_visible()
        redrawn(lambda: page.get_by_role("slider").first.press("ArrowLeft"))
        expect(page.get_by_text("Longevity L: 34.5 years")).to_be_visible()
        page.screenshot(path=tmp_path / "many.png")

        redrawn(page.get_by_role("button", name="One population").click)
        for _ in range(3):
            redrawn(lambda: None)
        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        page.screenshot(path=tmp_path / "one.png")
        expect(page.locator(".v-alert")).to_have_count(0)
        assert elsewhere == hosts_tried(server) == []
