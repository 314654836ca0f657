"""A strategy that differs from another in nothing but its name."""

import re

import ode
from ode.model.parameters import table_of


def with_copy(p, strategy):
    """Add the strategy "copy". Each rate of the original must be in proportion to one state."""
    table = table_of(p)
    own = [table.states[i] for i in table.states.lineages[strategy]]
    names = {entry.name: f"{entry.name}_copy" for entry in own}
    events = {}
    for event, formula in zip(table.events, p.events()["rate"], strict=True):
        touched = {name for name, _ in event.change} & names.keys()
        if touched and event.name != "birth_stolen":  # nobody steals where one strategy is alone
            rate = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), formula)
            change = {names.get(name, name): n for name, n in event.change}
            events[f"{event.name}_copy"] = rate, change
    states = {names[entry.name]: (entry.kind, "copy") for entry in own}
    return p.extend(ode.Variant("copy", states=states, events=events))


NO_GUARDING = ode.Variant(
    "no guarding",
    states={"FS": ("mated", "guarding")},
    rates={"pair_forms": "0"},
    events={
        "mates": ("r * F * G", {"F": -1, "FS": 1}, "G"),
        "free": ("sigma * FS", {"FS": -1, "F": 1}),
        "bears": ("rho * FS", {"CG": 1}, "FS"),
        "FS_exits": ("f * FS", {"FS": -1}),
    },
)
"""Guarders mate as multiple maters do, so that the model's two strategies are alike."""
