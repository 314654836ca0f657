import copy
import dataclasses
import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ode
from ode.model import formulas
from ode.model.display import written
from ode.rates.field import field_of
from tests.helpers import master_equation
from tests.support import BISTABLE, DATA, EVERYTHING, HUNTING, hessian, variants


def test_own_parameters_behave_as_the_papers():
    q = BISTABLE.extend(HUNTING, risk=0.02).extend("inheritance", epsilon=0.003)
    assert isinstance(q, ode.Parameters)
    assert (q.risk, q.help, q.epsilon, q.L) == (0.02, 0.2, 0.003, 35)
    assert q.replace(risk=0.03, L=36) == dataclasses.replace(q, risk=0.03, L=36) != q
    assert {q, pickle.loads(pickle.dumps(q)), copy.deepcopy(q)} == {q}
    assert BISTABLE.extend("care", care=0) != BISTABLE
    with pytest.raises(dataclasses.FrozenInstanceError):
        q.risk = 1
    for values, message in (
        ({"epsilon": 2}, "between 0 and 1"),
        ({"rsik": 1}, "Did you mean 'risk'"),
    ):
        with pytest.raises(ValueError, match=message):
            q.replace(**values)
    with pytest.raises(ValueError, match="unknown parameter"):
        ode.Parameters(**vars(q))  # it would lose the variants


def test_the_papers_parameters_are_as_they_were():
    assert len(vars(BISTABLE)) == 11
    assert ode.Parameters(**vars(BISTABLE)) == BISTABLE
    assert hash(BISTABLE) == hash(tuple(vars(BISTABLE).values()))
    assert eval(repr(BISTABLE), vars(ode)) == BISTABLE
    p, start = pickle.loads((DATA / "format1" / "inputs.pickle").read_bytes())
    assert (p, p.delta, start) == (BISTABLE, BISTABLE.delta, ode.initial_state(BISTABLE))


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 4)
@given(variants() | st.just(EVERYTHING), st.integers(0, 99), st.floats(0.01, 100))
def test_a_rate_is_the_size_times_its_formula_and_has_its_slopes(variant, seed, size):
    p, state = BISTABLE.extend(variant), np.random.default_rng(seed).uniform(0.1, 3, 7) ** 4
    field, rates = field_of(p), [rate for rate, _ in master_equation.events(state, p)]
    np.testing.assert_allclose(field_of(p, size).flows(size * state) / size, rates, rtol=1e-12)
    nudges = 1e-6 * np.diag(state)
    for function, slopes in (
        (field.drift, field.jacobian),
        (field.jacobian, lambda x: hessian(field, x)),
    ):
        rise = np.moveaxis(function(state + nudges) - function(state - nudges), 0, -1) / 2e-6
        np.testing.assert_allclose(
            slopes(state) * state, rise, rtol=1e-4, atol=1e-7 * np.abs(rise).max()
        )


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2 * M^2", 18),
        ("-M^2 + 10", 1),
        ("2^M^0", 2),
        ("G / FG", 0),
        ("min(9, M, 4)", 3),
        ("(G - M)^2", 9),
        ("log(M) + ln(M)", 2 * np.log(3)),
        ("sqrt(M) * abs(1 - M) * tanh(M / 4)", np.sqrt(3) * 2 * np.tanh(0.75)),
        ("logistic(M - 2) + logistic(1e4 * M) + logistic(-1e4 * M)", 1 / (1 + np.exp(-1)) + 1),
        ("hill(M, 2, 2) + hill(M, 2, 9000) + hill(M, 4, 9000) + hill(G, 1, 2)", 9 / 13 + 1),
        ("R + 1 / size", 1),
        ("λ·M − lambda × M + M² + β", 9 + 1 / 16),
    ],
)
def test_powers_and_zero_over_zero(formula, value):
    p = BISTABLE.extend(ode.Variant("v", events={"e": (formula, {"M": -1})}))
    assert field_of(p).flows(ode.State(M=3).to_array())[-1] == pytest.approx(value)


def flows(counts, size=None, **definition):
    p = BISTABLE.extend(ode.Variant("v", **definition))
    return field_of(p, size).flows(ode.State(**counts).to_array())


@pytest.mark.parametrize("size", [0.3, 1, 49])
def test_size_counts_individuals_exactly(size):
    meeting = event("M * (M - 1 / size)")
    assert flows({"M": 1}, size, **meeting)[-1] == 0
    assert flows({"M": 5}, size, **meeting)[-1] == pytest.approx(20 / size)
    assert flows({"M": 5}, **meeting)[-1] == 25
    assert flows({"M": 5}, size, **event("M * ASR"))[-1] == pytest.approx(25)  # no female is left
    assert flows({"M": 5, "FG": 1, "FM": 3}, size, **event("M * ASR"))[-1] == pytest.approx(7.5)


def test_a_term_holds_for_all_events():
    counts = dict(zip(ode.STATES, range(1, 8), strict=True))
    law = "(lam + k * mu * (1 + nu * P))"
    rates = {"G_exits": f"{law} * G", "M_exits": f"{law} * M", "pair_loses_male": f"{law} * FG"}
    assert flows(counts, terms={"m": law}) == pytest.approx(flows(counts, rates=rates))
    crowded = field_of(BISTABLE.replace(nu=0.002)).flows(np.arange(1.0, 8))
    assert flows(counts, terms={"nu": "x * nu", "x": "2"}) == pytest.approx(crowded)
    twice = ode.Variant("v", terms={"rho": "2 * rho", "f": "f + 1"})
    stacked = field_of(BISTABLE.extend(twice).extend(twice)).flows(np.ones(7))
    plain = field_of(BISTABLE).flows(np.ones(7))
    assert stacked[[4, 13]] == pytest.approx([4 * plain[4], plain[13] + 2])
    assert twice == pickle.loads(pickle.dumps(twice)) == ode.Variant(**twice.to_dict())
    assert r"\rho &\leftarrow 2 \, \rho" in BISTABLE.extend(twice).equations()


def test_own_names_keep_their_meaning():
    own = flows({"M": 3}, parameters={"log": 2, "α": 5}, **event("log * log(M) * alpha"))
    assert own[-1] == pytest.approx(10 * np.log(3))
    p = BISTABLE.extend(ode.Variant("a", events={"R": ("7 * M", {"M": -1})}))
    p = p.extend(ode.Variant("b", **event("2 * R")))
    assert field_of(p).flows(np.ones(7))[-1] == 14


def test_variants_stack_on_the_rates_before_them():
    first = ode.Variant("a", rates={"G_exits": "M_exits", "M_exits": "2 * G_exits"})
    p, state = (
        BISTABLE.extend(first).extend(ode.Variant("b", rates={"M_exits": "5 * M_exits"})),
        np.arange(1.0, 8),
    )
    plain, stacked = field_of(BISTABLE).flows(state), field_of(p).flows(state)
    assert stacked[15:17] == pytest.approx([plain[16], 10 * plain[15]])


def event(formula, change=None):
    return {"events": {"hunt": (formula, change or {"M": -1})}}


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (event("sigam * M"), "'hunt': unknown name 'sigam'. Did you mean 'sigma'"),
        ({"rates": {"CG_die": "0"}}, "Did you mean 'CG_dies'"),
        *(
            ({"parameters": {name: 1}} | event("M"), f"'{name}': this name is taken")
            for name in ("L", "mu", "P", "FG", "size", "mating", "replace", "exp")
        ),
        ({"events": {"mating": ("M", {"M": -1})}}, "taken; to change its rate, use rates="),
        (event("__import__('os').getpid()"), "'hunt': .* may use only"),
        (event("M.real"), "'hunt': 'M.real' is not allowed"),
        (event("floor(M)"), "not allowed"),
        (event("t * M"), "'hunt': .*use a schedule"),
        (event("M * (P > 560)"), "use logistic"),
        (event("0.01 M"), r"Write a product as 0.01 \* M"),
        (event("νP"), r"Write a product as nu \* P"),
        (event("(1 - g)M"), "Write a product with its sign"),
        (event("0,01*M"), "write it with a point: 0.01"),
        (event("np.exp(M)"), "Write exp, with nothing before it"),
        (event("hill(M, 2)"), r"hill\(x, K, n\)"),
        (event("log * M"), "log takes one value"),
        ({"terms": {"thef": "0.1"}}, "no effect. Did you mean 'theft'"),
        ({"terms": {"L": "2 * L"}}, "acts through gamma"),
        ({"terms": {"x": "x + 1"}} | event("x"), "it is new"),
        ({"terms": {"g": "g * (1 - theft)"}}, "defined by each other"),
        ({"terms": {"FG": "1"}}, "term 'FG': this name is taken"),
        ({"terms": {"mating": "1"}}, "use rates="),
        (event("M if G else 1"), "not allowed"),
        (event("M // 2"), "not allowed"),
        (event("exp(M, 2)"), "exp takes one value"),
        (event("1e999"), "not finite"),
        (event("M +"), "'hunt': 'M \\+' is not a formula"),
        (event(0.1), "must be text"),
        (event("M + " * 200 + "M"), "'hunt': .* the limit is 500"),
        (event("-" * 450 + "M"), "'hunt': .* deeper than the limit of 40"),
        (event("M", {"M": -1.5}), "a change is a whole number"),
        (event("M", {"m": -1}), "Did you mean 'M'"),
        (event("M", {"M": 0}), "changes no state"),
        ({"events": {"hunt": ("M", {"M": 1}, "pair")}}, "is no birth"),
        (
            {"events": {f"e{i}": ("M", {"M": -1}) for i in range(110)}},
            "'e109': .* up to 128 events",
        ),
        ({"parameters": {"x": 1}}, "changes nothing"),
        ({"states": {"W": "elder"}}, "state 'W': nothing can enter it"),
        ({"states": {"W": "eldre"}}, "Did you mean 'elder'"),
        ({"states": {"K": "male"}}, "state 'K': it needs a strategy"),
        ({"states": {"W": ("elder", "guarding")}}, "has no strategy"),
        ({"states": {"C": ("juvenile", "guardng")}}, "no state of males. Did you mean 'guarding'"),
        ({"states": {"K": ("male", "mixed")}}, "strategy, 'mixed', is taken"),
        *(
            ({"states": {name: "elder"}} | event("M", {name: 1}), f"'{name}': this name is taken")
            for name in ("FG", "P", "L", "t", "mating", "events", "pair")
        ),
        (
            {"states": {f"W{i}": "elder" for i in range(26)}}
            | event("M", {f"W{i}": 1 for i in range(26)}),
            "'W25': .* up to 32 states",
        ),
        ({"events": {"born": ("M", {"CM": 1}, "M")}}, "names the mother's state"),
        ({"events": {"born": ("M", {"CM": 1}, ("FG", "F"))}}, "father or a mate is drawn from"),
    ],
)
def test_bad_variants_name_the_event_and_the_cause(definition, message):
    with pytest.raises(ValueError, match=message):
        BISTABLE.extend(ode.Variant("v", **definition))


def test_stacking_cannot_blow_up():
    once, p = ode.Variant("v", rates={"mating": " * ".join(["mating"] * 30)}), BISTABLE
    with pytest.raises(ValueError, match="limit of 2,000 parts"):
        p.extend(once).extend(once)


def test_the_parser_gives_a_tree_or_a_value_error():
    """What parses is written out again, and must parse to the same."""
    rng, parsed = random.Random(1), 0
    tokens = [
        *"MMGG+-*/^(()),.'#[:=_\\\0é²\n",
        "**",
        "exp(",
        "min(",
        "max(M,",
        "2",
        "0.5",
        "1e3",
        "1j",
        "0x",
        " if ",
        "lambda",
        "True",
    ]
    for _ in range(30_000):
        text = "".join(rng.choices(tokens[:11] * 3 + tokens, k=rng.randint(1, 8)))
        try:
            tree = formulas.parse(text)
        except ValueError:
            continue
        parsed += 1
        assert written(formulas.parse(written(tree))) == written(tree)
    assert parsed > 500


def test_a_model_shows_itself():
    q = BISTABLE.extend(HUNTING)
    table = q.events().set_index("event")
    assert table.loc["M_hunted"].tolist() == ["risk * M", "M -1"]
    assert table.loc["CG_dies", "rate"] == "(1 - help) * j * CG"
    assert (
        r"\frac{dM}{dt} &= \frac{\gamma}{2} \, \mathit{CM} - m \, M - \mathit{risk} \, M"
        in q.equations()
    )
    assert r"\mathit{help} = 0.2" in q._repr_latex_()
    assert ode.Variant(**HUNTING.to_dict()) == HUNTING == eval(repr(HUNTING), vars(ode))


def test_a_methods_section_shows_only_what_ran():
    terms = {"gamma": "0.2", "tau": "2 * tau", "lam": "P / 1e5", "beta": "sigma / 8"}
    p = BISTABLE.extend(ode.Variant("fixed", terms=terms, rates={"mating": "mating"}))
    table = p.to_frame().set_index("name")
    assert table.loc[["gamma", "beta", "tau"], "value"].tolist() == [0.2, 1 / 8, BISTABLE.tau]
    assert table.loc["tau", "meaning"] == "retirement of females (a variant makes it 2 * tau)"
    assert table.index[table["value"].isna()].tolist() == ["t2", "lam"]
    assert "plays no part" in table.loc["t2", "meaning"]

    equations = p._repr_latex_()
    assert equations.count(r"\gamma &=") + equations.count(r"\gamma =") == 1
    assert r"\gamma &= 0.2" in equations
    assert r"\mu = \gamma_0^2 / (\gamma_0 + 2 \delta)" in equations  # which still rests on 2 / L
    assert r"\tau &= 2 \, \tau_0" in equations
    assert "t_2" not in equations
    assert r"\beta = " not in equations
