"""Variants as people write them, drawn from a seed: gentle, steep and kinked."""

import numpy as np

import ode
from tests.support import BISTABLE

CUES = {"ASR": (1.3, 0.18), "P": (570, 55), "R": (0.5, 0.25), "CG + CM": (290, 35)}
"""What a rate may respond to: about its middle, and its scatter, at size 1."""

SHAPES = [
    "logistic({z} / 0.3)",
    "1 / (1 + exp(-8 * {z}))",
    "max({z}, 0)",
    "min(max({z}, 0), 1)",
    "min(abs({z}), 2) / 2",
    "(1 + tanh({z} / 4)) / 2",
]
"""Of a cue's distance z from a threshold, in units of its scatter."""


def responses(rng):
    """Return a formula that rises with a cue, and its mirror image, in a random order."""
    cue, shape = list(CUES)[rng.integers(len(CUES))], SHAPES[rng.integers(len(SHAPES))]
    middle, scatter = CUES[cue]
    threshold = middle + scatter * rng.uniform(-1, 1)
    distances = (
        f"({sign}({cue} - {threshold:.3g}) / {scatter})" for sign in rng.permutation([*"+-"])
    )
    return [shape.format(z=z) for z in distances]


def contest(rng, strength=1):
    """A death or a birth responds to a cue, and a lost strategy stays lost."""
    response, x = responses(rng)[0], strength * rng.uniform(0.3, 1)
    parts = [
        {"events": {"extra": (f"{0.006 * x:.2g} * M * ({response})", {"M": -1})}},
        {"rates": {"CG_dies": f"CG_dies * (1 + {0.05 * x:.2g} * ({response}))"}},
        {"terms": {"j": f"j * (1 + {0.3 * x:.2g} * ({response}))"}},
        {"terms": {"rho": f"rho / (1 + {0.15 * x:.2g} * ({response}))"}},
        {"terms": {"beta": f"beta * (1 + {0.4 * x:.2g} * ({response}))"}},
        {"rates": {"mating": f"mating * (1 + {0.2 * x:.2g} * ({response}))"}},
    ]
    variant = ode.Variant("drawn", **parts[rng.integers(len(parts))])
    return BISTABLE.extend(variant, L=round(rng.uniform(32, 37), 1))


def flexible(rng, strength=1):
    """Unpaired males change their strategy in response to a cue."""
    (settles, roams), x = responses(rng), 0.003 * strength * rng.uniform(0.3, 1)
    if "(R" in settles:  # which stands still at 0 or 1, so that a stay would have no end
        settles, roams = f"0.1 + {settles}", f"0.1 + {roams}"
    events = {
        "settles": (f"{x:.2g} * M * ({settles})", {"M": -1, "G": 1}),
        "roams": (f"{x:.2g} * G * ({roams})", {"G": -1, "M": 1}),
    }
    return BISTABLE.extend(ode.Variant("drawn", events=events), L=round(rng.uniform(32, 37), 1))


def drawn(seed, strength=1):
    rng = np.random.default_rng(seed)
    return (flexible if seed % 3 == 2 else contest)(rng, strength)
