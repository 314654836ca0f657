"""What the live page's two views simulate and show, with the lines of Python that repeat it."""

import io
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import abm
import ode
from abm.mesa_model.replicates import replicate_seed
from compare.plots.live import many_populations, one_population
from compare.plots.titles import comes_back, headline
from ode.model.parameters import PARAMETERS, states_of, with_variants
from ode.model.states import in_words
from ode.model.variants import BUILT_IN
from ode.rates.field import field_of
from ode.starts.single import sized
from ode.support.messages import AboutAges, ForParameters, Message
from ode.support.parallel import Progress

REPLICATES = 96

STEP = 10
FRAME = 100
"""The years from one count of the Mesa population to the next, and from one picture to the next."""

_drawing = threading.Lock()  # Matplotlib is not made for threads


class Shown(NamedTuple):
    png: bytes
    words: str
    """What the picture says, for those who cannot see it."""
    code: str
    printed: str
    """What that code prints."""


class Case(NamedTuple):
    """What the page's values come to."""

    p: ode.Parameters
    start: dict[str, Any]
    """The arguments R0 and start, as far as they are given."""
    size: float
    seed: int

    def code(self, times: str, printed: str, **options: Any) -> str:
        """Return lines that simulate this case and print something. Every number has all digits."""
        arguments = _arguments(self.start | {"size": self.size, "seed": self.seed} | options)
        lines = [f"p = ode.Parameters({_arguments({x: vars(self.p)[x] for x in PARAMETERS})})"]
        for variant in self.p.variants:
            known = (
                repr(variant.name) if BUILT_IN.get(variant.name) == variant else f"ode.{variant!r}"
            )
            values = _arguments({name: vars(self.p)[name] for name in variant.parameters})
            lines.append(f"p = p.extend({known}, {values})")
        lines += [f"runs = abm.simulate(p, {times}, {arguments})", f"print({printed})"]
        return "\n".join(["import abm", "import ode", *lines])


def case_of(values: Mapping[str, Any]) -> Case:
    model = with_variants(values["variants"], {})
    p = model.replace(**{name: values[name] for name in vars(model)})
    start = {name: values[name] for name in ("R0", "start") if name in values}
    return Case(p, start, values["size"], values["seed"])


def in_page_words(error: Exception) -> str:
    """Leave out the values, which the sliders show, and advice that the page cannot follow."""
    parts = Message(error).parts
    return "".join(str(part) for part in parts if not isinstance(part, AboutAges | ForParameters))


def _arguments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _png(figure: Figure) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()


def race_of_many(case: Case, years: float, progress: Progress) -> Shown:
    """`progress` may raise an error, to give the work up."""
    step = years / 100
    options = {"size": case.size, "seed": case.seed, "replicates": REPLICATES, **case.start}
    runs = abm.simulate(case.p, ode.time_grid(years, step), progress=progress, **options)
    with _drawing:
        progress(1)
        png = _png(many_populations(runs, **case.start))
    ends = runs.leaders if comes_back(runs) else runs.outcomes  # as the picture counts them
    return Shown(
        png=png,
        words=headline(runs).replace("\n", ". "),
        code=case.code(
            f"ode.time_grid({years!r}, {step!r})",
            f"runs.{ends.__name__}().value_counts().to_dict()",
            replicates=REPLICATES,
        ),
        printed=str(ends().value_counts().to_dict()),
    )


class Living:
    """A Mesa population that outlasts the threads that play it. It is a run's first replicate."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.model = abm.MatingModel(
            case.p,
            size=case.size,
            interval=STEP,
            records=False,
            rng=replicate_seed(case.seed, 0),
            **case.start,
        )
        self._field = field_of(case.p)
        self._stepping = threading.Lock()

    @property
    def outcome(self) -> str:
        return str(states_of(self.case.p).outcome(np.array(self.model.counts), self._field.closed))

    def has_ended(self, years: float) -> bool:
        return self.model.now >= years or (self.outcome == "extinct" and bool(self._field.closed))

    def play_frame(self, years: float, progress: Progress) -> None:
        for _ in range(FRAME // STEP):
            progress(0)
            with self._stepping:
                if not self.has_ended(years):
                    self.model.step()

    def shown(self) -> Shown:
        with self._stepping, _drawing:
            model = self.model
            size = sized(model.parameters, model.size, model.start)
            words = f"Year {model.now:g}: {self._standing()}"
            png = _png(one_population(model, f"{words}\nAt {size}, seed {self.case.seed}"))
            counts = dict(zip(states_of(self.case.p), model.counts, strict=True))
            code = self.case.code(
                f"[{model.now:g}]",
                f"runs.to_frame()[{list(counts)}].iloc[0].to_dict()",
                replicates=1,
                engine="mesa",
            )
        return Shown(png, words, code, str(counts))

    def _standing(self) -> str:
        if self.outcome == "extinct":
            return "the population has died out"
        if self.outcome == "mixed":
            return "the contest is still open"
        verb = "is alone for now" if self._field.arising else "has won"
        return f"{in_words(self.outcome)} {verb}"
