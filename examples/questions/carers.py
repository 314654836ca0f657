"""A third strategy: carers pair as guarders do, and provide for their young instead of guarding."""

import compare
import ode

variant = ode.Variant(
    "carers",
    parameters={"provision": 0.1, "cuckoldry": 0.5},  # deaths of young prevented; theft from carers
    states={"K": ("male", "caring"), "FK": ("pair", "caring"), "CK": ("juvenile", "caring")},
    terms={"theft": "g * M / (M + FG + FK)", "cuckolded": "cuckoldry * M / (M + FG + FK)"},
    events={
        "carer_pairs": ("r * F * K", {"F": -1, "K": -1, "FK": +1}),
        "FK_breaks_up": ("beta * FK", {"FK": -1, "F": +1, "K": +1}),
        "birth_to_carer": ("rho * FK * (1 - cuckolded)", {"CK": +1}, "FK"),
        "birth_stolen_from_carer": ("rho * FK * cuckolded", {"CM": +1}, ("FK", "M")),
        "CK_matures_female": ("gamma / 2 * CK", {"CK": -1, "F": +1}),
        "CK_matures_male": ("gamma / 2 * CK", {"CK": -1, "K": +1}),
        "CK_dies": ("(1 - provision) * j * CK", {"CK": -1}),
        "K_exits": ("m * K", {"K": -1}),
        "FK_loses_female": ("f * FK", {"FK": -1, "K": +1}),
        "FK_loses_male": ("m * FK", {"FK": -1, "F": +1}),
    },
)
model = ode.Parameters.preset("bistable").extend(variant)
start = vars(ode.initial_state(model)) | {"K": 100, "CK": 200}  # the paper's start has no carers

if __name__ == "__main__":
    print(ode.invasion_matrix(model.replace(L=42)))  # each strategy is beaten by another
    print(compare.fixation(model.replace(L=42), start=start, size=0.5, replicates=200, seed=1))
