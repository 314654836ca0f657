"""The live page, in a real browser. Its scripts come from disk, and nothing leaves the machine."""

import ast
import contextlib
import io
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request

import pytest

import compare
from compare.cli import main, views
from compare.cli.sliders import scales_for
from examples.questions import carers
from ode.model.parameters import definitions
from tests import offline
from tests.support import BISTABLE, HUNTING, ROOT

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


def test_a_port_in_use_is_bad_input(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit) as end:
        main(["explore", "--no-browser", "--port", str(taken.getsockname()[1])])
    assert end.value.code == 2
    assert "it is in use; try another --port" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"start": "settled", "R0": 0.3}, {"start": {"FG": 9, "M": 4}}])
def test_the_lines_repeat_a_variant_of_ones_own_and_any_start(start):
    p = BISTABLE.replace(L=55).extend(HUNTING, risk=1 / 300)
    values = vars(p) | start | {"variants": definitions(p), "size": 0.3, "seed": 1}
    living = views.Living(views.case_of(values))
    living.play_frame(50, lambda _: None)
    for shown in (living.shown(), views.race_of_many(living.case, 200, lambda _: None)):
        assert printed_by(shown.code) == shown.printed


def printed_by(code):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    return printed.getvalue().strip()


@contextlib.contextmanager
def in_chromium(*options):
    """Yield the page and Playwright's `expect`. Then check the terminal and the requests."""
    browsers = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium or Chrome on the PATH")
    port = free_port()
    browsers.expect.set_options(timeout=90_000)
    with served(port, *options) as server, browsers.sync_playwright() as tool:
        closed = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = tool.chromium.launch(executable_path=chromium, args=closed)
        clipboard = ["clipboard-read", "clipboard-write"]
        page = browser.new_page(viewport={"width": 1280, "height": 900}, permissions=clipboard)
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
        yield page, browsers.expect
        server.send_signal(signal.SIGINT)
        terminal = server.communicate(timeout=60)[1]
    assert (server.returncode, terminal.splitlines()[-1]) == (0, "Stopped."), terminal
    assert not elsewhere
    assert not re.search(f"{re.escape(offline.MARK)}|Traceback|Cookies", terminal), terminal


def by_the_button(page, expect):
    page.evaluate("navigator.clipboard.writeText('')")
    page.locator("button.copy").click()
    page.wait_for_function("navigator.clipboard.readText().then(Boolean)")
    expect(page.locator("button.copy")).to_have_text("Copied")
    return page.evaluate("navigator.clipboard.readText()")


def copied(page, expect):
    """Wait for the picture of the present values, and check that its lines give what it says."""
    expect(page.locator(".outdated, .v-progress-linear__indeterminate--active")).to_have_count(0)
    code = by_the_button(page, expect)
    assert printed_by(code) == page.locator("pre.printed").inner_text()
    return code


@pytest.mark.slow
def test_what_each_view_offers_gives_what_it_shows(tmp_path):
    with in_chromium("--preset", "bistable", "--variant", "care", "--size", "0.5") as (
        page,
        expect,
    ):
        longevity = page.get_by_role("slider", name="Longevity L")
        place = longevity.bounding_box(timeout=90_000)
        picture = page.locator("img.picture")
        expect(picture).to_have_attribute("alt", re.compile("of 96 replicates"))
        assert longevity.bounding_box() == place
        longevity.press("ArrowLeft")
        expect(page.locator(".outdated")).to_have_count(1)
        page.get_by_role("slider", name="Paternity theft").press("ArrowRight")
        expect(page.locator("pre.code")).to_contain_text(re.compile(r"L=34.5.*g=0.105"))
        assert "rho=0.3333333333333333" in copied(page, expect)
        page.screenshot(path=tmp_path / "many.png")

        page.get_by_role("button", name="One population").click()
        expect(picture).to_have_attribute("alt", re.compile(r"Year [2-9]00"))
        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        code = copied(page, expect)
        assert "engine='mesa'" in code
        page.screenshot(path=tmp_path / "one.png")

        page.get_by_role("slider", name="Years").press("ArrowRight")
        for view, words in (("Many", "time_grid(6000"), ("One", "mesa")):
            page.get_by_role("button", name=f"{view} population").click()
            expect(page.locator("pre.code")).to_contain_text(words)
        assert copied(page, expect) == code

        page.get_by_role("button", name="New seed").click()
        expect(page.locator("pre.code")).not_to_contain_text("seed=1,")
        page.get_by_role("button", name="First values").click()
        expect(page.locator("pre.code")).to_contain_text(re.compile(r"L=35.0.*seed=1,", re.S))
        expect(page.locator(".v-alert")).to_have_count(0)


@pytest.mark.slow
def test_the_mesa_population_plays_to_extinction_and_is_reset():
    options = "--set", "L=50", "--set", "t1=25.5", "--size", "0.03"
    with in_chromium(*options) as (page, expect):
        page.get_by_role("button", name="One population").click(timeout=90_000)
        picture = page.locator("img.picture")
        expect(picture).to_have_attribute("alt", re.compile("the population has died out"))
        expect(page.get_by_role("button", name="Ended")).to_be_disabled()
        last = copied(page, expect)

        page.get_by_role("button", name="Reset").click()
        expect(picture).to_have_attribute("alt", re.compile("Year 0: the contest is still open"))
        page.get_by_role("button", name="Play").click()
        expect(page.get_by_role("button", name="Ended")).to_be_disabled()
        assert copied(page, expect) == last

        page.get_by_role("slider", name="Size").press("Home")
        expect(page.get_by_text("Size: 0.03 times")).to_be_visible()


@pytest.mark.slow
def test_an_impossible_value_is_said_on_the_page_alone():
    with in_chromium("--set", "L=62", "--set", "t1=31.2", "--size", "0.03") as (page, expect):
        page.get_by_role("slider", name="End of female").press("Home", timeout=90_000)
        expect(page.locator(".v-alert")).to_contain_text("t1")
        expect(page.locator(".v-alert")).not_to_contain_text("life table")


@pytest.mark.slow
def test_the_button_copies_the_pictures_counts_with_inheritance_and_while_mesa_plays(tmp_path):
    with in_chromium("--preset", "bistable", "--variant", "inheritance") as (page, expect):
        expect(page.get_by_text("the model is compiled too")).to_be_visible()
        picture = page.locator("img.picture")
        expect(picture).to_have_attribute("alt", re.compile("leads in"))
        counts = ast.literal_eval(printed_by(copied(page, expect)))
        for name in ("guarding", "multiple_mating"):
            words = rf"{name.replace('_', ' ')} leads in {counts[name]}\b"
            assert re.search(words, picture.get_attribute("alt").lower())
        for width in (640, 1280):
            page.set_viewport_size({"width": width, "height": 1500 if width < 1000 else 900})
            assert picture.bounding_box()["width"] >= 590
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            page.screenshot(path=tmp_path / f"{width}.png")
        expect(page.get_by_text("This website runs on")).to_be_hidden()

        page.get_by_role("button", name="One population").click()
        expect(picture).to_have_attribute("alt", re.compile(r"Year [1-9]"))
        page.evaluate(NOTE_WHAT_IS_SHOWN_AT_THE_CLICK)
        code = by_the_button(page, expect)
        expect(page.get_by_role("button", name="Pause")).to_be_visible()
        words, printed = page.evaluate("window.shownAtClick")
        assert printed_by(code) == printed
        assert f"[{re.search('[0-9]+', words)[0]}]" in code
        page.screenshot(path=tmp_path / "mesa.png")


NOTE_WHAT_IS_SHOWN_AT_THE_CLICK = """document.addEventListener("click", () => {
    const shown = ["img.picture", "pre.printed"].map((name) => document.querySelector(name));
    window.shownAtClick = [shown[0].alt, shown[1].textContent];
})"""


def values_of(p, **more):
    return vars(p) | {"variants": definitions(p), "size": 1, "seed": 1} | more


def test_sliders_reach_the_odes_winner_and_no_negative_rate():
    scales = scales_for(values_of(carers.model, R0=0.5))
    assert compare.predict_fixation(BISTABLE, size=scales["size"].stops[-1]).p_guarding > 0.95
    assert scales["cuckoldry"].stops[-1] == scales["provision"].stops[-1] * 2.5 == 1


@pytest.mark.parametrize("start", ["settled", "guarding"])
def test_a_start_that_cannot_live_says_so_without_a_list_of_values(start):
    case = views.case_of(values_of(BISTABLE.replace(L=10), start=start))
    with pytest.raises(ValueError, match="for Parameters") as refusal:
        views.race_of_many(case, 1000, lambda _: None)
    assert views.in_page_words(refusal.value).endswith("the population dies out")
