"""Two kinds of female: some daughters grow up choosy, and often turn multiple maters away."""

import ode

variant = ode.Variant(
    "two kinds of female",
    parameters={"choosy": 0.1, "refusal": 0.5},  # their share, and the matings that they refuse
    states={"H": "female", "HG": ("pair", "guarding"), "HM": ("mated", "multiple_mating")},
    terms={"theft": "g * M / (M + FG + HG)"},
    rates={f"{C}_matures_female": f"(1 - choosy) * {C}_matures_female" for C in ("CG", "CM")},
    events={
        "CG_matures_choosy": ("choosy * CG_matures_female", {"CG": -1, "H": +1}),
        "CM_matures_choosy": ("choosy * CM_matures_female", {"CM": -1, "H": +1}),
        "H_pairs": ("r * H * G", {"H": -1, "G": -1, "HG": +1}),
        "H_mates": ("(1 - refusal) * r * H * M", {"H": -1, "HM": +1}),
        "HM_receptive_again": ("sigma * HM", {"HM": -1, "H": +1}),
        "HG_breaks_up": ("beta * HG", {"HG": -1, "H": +1, "G": +1}),
        "birth_to_HM": ("rho * HM", {"CM": +1}, "HM"),
        "birth_to_HG": ("rho * HG * (1 - theft)", {"CG": +1}, "HG"),
        "birth_stolen_from_HG": ("rho * HG * theft", {"CM": +1}, ("HG", "M")),
        "H_exits": ("f * H", {"H": -1}),
        "HM_exits": ("f * HM", {"HM": -1}),
        "HG_loses_female": ("f * HG", {"HG": -1, "G": +1}),
        "HG_loses_male": ("m * HG", {"HG": -1, "H": +1}),
    },
)
model = ode.Parameters.preset("bistable").extend(variant)

if __name__ == "__main__":
    print("Both strategies are stable for L in", ode.bistable_band(model, "L", (20, 45)))
