"""Childhood in stages, so that hardly anybody matures as a small child."""

import itertools

import ode


def childhood(n):
    """A child passes through n stages, and as many reach the end as in the paper."""
    states, events, rates = {}, {}, {}
    for first, male, strategy in (("CG", "G", "guarding"), ("CM", "M", "multiple_mating")):
        names = [first, *(f"{first}{i}" for i in range(2, n + 1))]
        for younger, older in itertools.pairwise(names):
            states[older] = ("juvenile", strategy)
            events[f"{younger}_grows"] = (f"{n} * gamma * {younger}", {younger: -1, older: +1})
            events[f"{older}_dies"] = (f"j * {older}", {older: -1})
        last = names[-1]
        for sex, adult in (("female", "F"), ("male", male)):
            rates[f"{first}_matures_{sex}"] = "0"
            events[f"{last}_matures_{sex}"] = (f"{n} * gamma / 2 * {last}", {last: -1, adult: +1})
    terms = {"j": f"{n} * gamma * ((1 + j / gamma)^(1 / {n}) - 1)"}
    return ode.Variant(f"{n} stages", states=states, terms=terms, rates=rates, events=events)


model = ode.Parameters.preset("bistable").extend(childhood(4))

if __name__ == "__main__":
    print("Both strategies are stable for L in", ode.bistable_band(model, "L", (25, 45)))
