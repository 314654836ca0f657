import importlib
import json

import pytest

from ode.model.parameters import definitions
from tests.support import BISTABLE


@pytest.mark.filterwarnings("ignore")
def test_the_mesa_page_renders_and_a_slider_changes_the_model(monkeypatch):
    solara = pytest.importorskip("solara")
    import ipyvuetify

    p = BISTABLE.extend("care")
    settings = vars(p) | {"R0": 0.5, "size": 0.1, "rng": 1, "variants": definitions(p)}
    monkeypatch.setenv("MATEGUARD_PAGE", json.dumps(settings))
    app, built = importlib.import_module("compare.cli.page"), []
    ode_beside = app.ode_beside
    monkeypatch.setattr(app, "ode_beside", lambda p, *rest: built.append(p) or ode_beside(p, *rest))

    _, page = solara.render(solara.AppLayout(children=[app.Page()]), handle_error=False)
    page.find(ipyvuetify.Slider, label="Longevity L (years)").widget.v_model = 20
    page.find(ipyvuetify.Slider, label="care (care)").widget.v_model = 0.3
    page.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
    assert (built[0], built[-1]) == (p, p.replace(L=20, care=0.3))
    page.close()
