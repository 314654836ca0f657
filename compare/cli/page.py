"""The page of `mateguard explore`: sliders, a race of many populations, and one Mesa population."""

import base64
import json
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import solara

from compare.cli.sliders import scales_for
from compare.cli.views import Living, Shown, case_of, in_page_words, race_of_many
from compare.plots import use_style
from compare.plots.live import INCHES
from ode import SolverError
from ode.support import checks
from ode.support.parallel import Progress

VIEWS = ["Many populations", "One population (Mesa)"]

SETTINGS = {"years": 5000} | json.loads(os.environ["MATEGUARD_PAGE"])
SLIDERS = scales_for(SETTINGS)
use_style()

STYLE = f"""
html {{ overflow-y: scroll !important }}
.picture {{ aspect-ratio: {INCHES[0]} / {INCHES[1]}; width: 100%; transition: opacity 0.2s }}
.outdated {{ opacity: 0.25 }}
pre {{ background: #f4f4f4; padding: 8px; white-space: pre-wrap; user-select: all }}
pre {{ overflow-wrap: anywhere }}
.waiting {{ display: flex; align-items: center; justify-content: center; text-align: center }}
.copy {{ align-self: flex-start; padding: 6px 16px; border: 1px solid #888; border-radius: 4px }}
.page {{ display: flex; flex-wrap: wrap; gap: 24px; padding: 16px; align-items: flex-start }}
.controls {{ flex: 1 1 280px }}
.view {{ flex: 100 1 600px; min-width: 0; max-width: max(600px, 110vh) }}
.sliders {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(270px, 1fr)) }}
.sliders {{ gap: 14px 24px }}
.sliders .v-input {{ margin-top: -8px }}
@media (min-width: 940px) {{ .controls {{ max-width: 320px }} }}
"""
"""The picture has its room before it comes, so that nothing moves."""

WAITING = "Simulating. The first time, the model is compiled too, which can take up to a minute."

COPY = """
const say = (words) => {
    this.textContent = words;
    setTimeout(() => { this.textContent = "Copy these lines" }, 2000);
};
const lines = document.querySelector("pre.code");
if (navigator.clipboard) {
    navigator.clipboard.writeText(lines.textContent).then(
        () => say("Copied"), () => say("The browser refused; select the lines instead"));
} else {  // a page from another host has no such clipboard
    getSelection().selectAllChildren(lines);
    say(document.execCommand("copy") ? "Copied" : "The browser refused; select the lines instead");
}
"""
"""It runs in the browser, which lets only the user's own click write to the clipboard."""


class _SupersededError(Exception):
    """Something has been changed since this picture was asked for."""


def _use_shown(
    work: Callable[[Progress], Iterator[Shown]], values: Any, restarts: list[Any]
) -> tuple[Shown | str | None, bool, bool]:
    """Run some work in a thread, and again whenever the values or the `restarts` change.

    Return its latest picture or error, whether that is of earlier values, and whether it goes on.
    """

    def run(stop: threading.Event) -> Iterator[tuple[Any, Shown | str]]:
        def check(_: float) -> None:
            if stop.is_set():
                raise _SupersededError

        try:
            for shown in work(check):
                yield values, shown
        except _SupersededError:
            return
        except (ValueError, SolverError) as error:
            yield values, in_page_words(error)

    result = solara.use_thread(run, [values, *restarts], intrusive_cancel=False)
    if result.state == solara.ResultState.ERROR:
        return repr(result.error), False, False
    made_for, shown = result.value or (None, None)
    is_busy = result.state != solara.ResultState.FINISHED
    return shown, made_for != values, is_busy


@solara.component
def Picture(shown: Shown | str | None, is_outdated: bool, is_busy: bool) -> None:
    solara.ProgressLinear(is_busy)
    with solara.Column(classes=["outdated"] * is_outdated):
        if isinstance(shown, str):
            solara.Error(shown)
        elif shown is None:
            solara.HTML("div", WAITING, class_="picture waiting")
        else:
            source = f"data:image/png;base64,{base64.b64encode(shown.png).decode()}"
            attributes = {"src": source, "alt": shown.words}
            solara.HTML("img", class_="picture widget-image", attributes=attributes)
            solara.Text("To repeat this exactly, run these lines in Python:")
            solara.HTML("button", "Copy these lines", class_="copy", attributes={"onclick": COPY})
            solara.v.Html(tag="pre", class_="code", children=[shown.code])
            solara.Text("They print:")
            solara.v.Html(tag="pre", class_="printed", children=[shown.printed])


@solara.component
def Many(values: dict[str, Any]) -> None:
    def work(check: Progress) -> Iterator[Shown]:
        yield race_of_many(case_of(values), values["years"], check)

    Picture(*_use_shown(work, values, []))


@solara.component
def One(values: dict[str, Any], years: float, held: list[Living], playing: Any) -> None:
    """The page itself keeps the population in `held`, so that it outlasts this view."""
    resets, set_resets = solara.use_state(0)

    def work(check: Progress) -> Iterator[Shown]:
        if not held:
            held.append(Living(case_of(values)))
        living = held[0]
        yield living.shown()
        while playing.value and not living.has_ended(years):
            living.play_frame(years, check)
            yield living.shown()

    def reset() -> None:
        playing.set(False)
        held.clear()
        set_resets(resets + 1)

    shown, is_outdated, is_busy = _use_shown(work, (values, resets), [years, playing.value])
    has_ended = bool(held) and held[0].has_ended(years)
    with solara.Row():
        label = "Ended" if has_ended else "Pause" if playing.value else "Play"
        solara.Button(label, on_click=lambda: playing.set(not playing.value), disabled=has_ended)
        solara.Button("Reset", on_click=reset)
    Picture(shown, is_outdated, is_busy)


@solara.component
def Slider(name: str, value: float, on_value: Callable[[float], None]) -> None:
    label, stops = SLIDERS[name]
    text = label.format(value)
    with solara.Column(gap="0"):
        solara.Text(text)
        solara.v.Slider(
            v_model=stops.index(value),
            on_v_model=lambda place: on_value(stops[int(place)]),
            min=0,
            max=len(stops) - 1,
            dense=True,
            hide_details=True,
            attributes={"aria-label": label.partition(":")[0], "aria-valuetext": text},
        )


@solara.component
def Page() -> None:
    values, set_values = solara.use_state(SETTINGS)
    view = solara.use_reactive(VIEWS[0])
    playing = solara.use_reactive(True)
    but_for_years = {name: value for name, value in values.items() if name != "years"}
    held: list[Living] = solara.use_memo(list, [but_for_years])

    def setter(name: str) -> Callable[[float], None]:
        return lambda value: set_values(lambda old: old | {name: value})

    solara.Title("mateguard")
    solara.Style(STYLE)
    with solara.Div(classes=["page"]):
        with solara.Column(gap="0", classes=["controls"]):
            solara.HTML("h2", "Guard, or mate with many?", style="margin-bottom: 16px")
            with solara.Div(classes=["sliders"]):
                for name in SLIDERS:
                    Slider(name, values[name], setter(name))
            solara.Text(f"Seed: {values['seed']}", style={"margin": "8px 0"})
            with solara.Row():
                solara.Button("New seed", on_click=lambda: setter("seed")(checks.seed(None)))
                solara.Button("First values", on_click=lambda: set_values(SETTINGS))
        with solara.Column(classes=["view"]):
            solara.ToggleButtonsSingle(view, VIEWS)
            if view.value == VIEWS[0]:
                Many(values)
            else:
                One(but_for_years, values["years"], held, playing)
