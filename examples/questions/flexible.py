"""Males who respond to the sex ratio: they settle down when rivals are many, and roam when few."""

import compare
import ode

variant = ode.Variant(
    "flexible",
    parameters={"w": 0.002},  # the most often that a male changes his mind, per year
    terms={"crowded": "logistic(20 * (ASR - 1.3))"},  # near 1 if males are in surplus
    events={
        "settles": ("w * M * crowded", {"M": -1, "G": +1}),
        "roams": ("w * G * (1 - crowded)", {"G": -1, "M": +1}),
    },
)
model = ode.Parameters.preset("bistable").extend(variant)

if __name__ == "__main__":
    print("Both strategies are stable for L in", ode.bistable_band(model, "L", (25, 45)))
    # Neither strategy is ever lost for good, so the question is how long each one lasts.
    print(compare.predict_switching(model, size=0.5))
    print(compare.switching(model, size=0.5, cycles=50, seed=1))
