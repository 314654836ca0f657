"""The live page, in a real browser. Its scripts come from disk, and nothing leaves the machine."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest

pytest.importorskip("solara")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def served(port, *options, **environment):
    environment = (
        os.environ | environment | {"SOLARA_ASSETS_CDN": f"http://127.0.0.1:{free_port()}/"}
    )
    command = [sys.executable, "-c", "from compare.cli import main; main()", "explore", *options]
    command += ["--no-browser", "--port", str(port), "--seed", "1"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server
        finally:
            server.kill()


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
        served(port, "--preset", "bistable", "--variant", "care"),
        browsers.sync_playwright() as tool,
    ):
        page = tool.chromium.launch(executable_path=chromium).new_page()
        page.route(lambda url: not url.startswith("http://127.0.0.1"), lambda route: route.abort())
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
