"""The examples in the README, the manual and examples/ run as they are written."""

import re
import runpy
import shlex
import shutil
import sys

import pytest
import typer

import ode
from abm.engines.table import ENGINES
from abm.jobs.engine import AGES, GROUPS, RECORDS
from compare import plots
from compare.cli import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    text = "".join(blocks(page, "sh"))
    assert "\\\n" not in text, "the shells of Windows do not join such lines"
    return [
        shlex.split(line, comments=True)[1:] for line in re.findall(r"^mateguard .*", text, re.M)
    ]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    plots.use_style()  # an example may have chosen a journal's width


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:column 'note'")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples_print_what_the_manual_shows(page, capsys):
    """A block marked `py`, not `python`, needs a cluster and is not run."""
    names, text = {"__name__": "example"}, page.read_text("utf-8")
    examples = re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", text, re.M | re.S)
    assert len(examples) == len(blocks(page, "python"))
    for code, shown in examples:
        exec(code, names)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.stem)
def test_commands(page):
    for arguments in commands(page):
        if arguments[0] == "explore" or "--scheduler" in arguments:  # these wait for somebody
            command = typer.main.get_command(app).commands[arguments[0]]
            assert command.make_context(arguments[0], arguments[1:]).params
        else:
            assert not app(arguments, standalone_mode=False)


@pytest.mark.slow
def test_the_script_of_replicates(capsys):
    runpy.run_path("examples/replicates.py", run_name="__main__")
    assert "ASR" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/questions/*.py")), ids=lambda p: p.stem)
def test_the_open_questions(path, capsys):
    runpy.run_path(path, run_name="__main__")
    assert re.search(r"stable for L in \(\d|caring", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_scripts_make_every_figure_of_the_findings(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["findings.py", "out", "quick"])
    for name in ("findings", "group_findings"):
        runpy.run_path(f"examples/{name}.py", run_name="__main__")
    made = {path.name for path in (tmp_path / "out").glob("*.png")}
    pages = [*ROOT.glob("docs/noise*.md"), ROOT / "docs/paper.md"]
    findings = "".join(page.read_text("utf-8") for page in pages)
    assert made == set(re.findall(r"figures/([\w-]+\.png)", findings))
    assert "two million years" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_manual_has_the_table_of_events():
    text = (ROOT / "docs" / "model.md").read_text("utf-8")
    for name, rate, _ in ode.Parameters().events().itertuples(index=False):
        assert f"| `{name}` | `{rate}` |" in text


def test_the_contents_lead_to_every_page():
    linked = re.findall(r"\]\(([^)#]+)", (ROOT / "docs/contents.md").read_text("utf-8"))
    linked += re.findall(r"\]\((noise-[^)#]+)", (ROOT / "docs/noise.md").read_text("utf-8"))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]}
    assert pages - set(linked) == {"contents.md"}


def test_the_manual_says_what_each_engine_can_do():
    text = (ROOT / "docs/individuals.md").read_text("utf-8")
    for name, engine in ENGINES.items():
        cells = re.search(rf'^\| `"{name}"`.*', text, re.M)[0].split("|")[2:5]
        able = [need in engine.abilities for need in (GROUPS, AGES, RECORDS)]
        assert [cell.strip().startswith("yes") for cell in cells] == able


def test_the_band_with_polygyny_is_the_manuals(capsys):
    runpy.run_path("examples/polygyny.py", run_name="__main__")
    assert capsys.readouterr().out.strip() in (ROOT / "docs/model.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("page", "terms"),
    {
        "groups": ["deme", "migration"],
        "ages": ["age structure"],
        "model": ["carrying capacity", "density dependence"],
        "noise": ["demographic stochasticity"],
        "contests": ["burn-in"],
        "methods": ["propensity", "diffusion approximation", "linear noise approximation"],
    }.items(),
)
def test_the_fields_terms_head_their_pages_where_a_search_ranks_them_first(page, terms):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8").lower()
    headings = " ".join(re.findall(r"^#+ .*", text, re.M))
    glossary = (ROOT / "docs/glossary.md").read_text("utf-8").lower()
    assert [term for term in terms if term not in headings or term not in glossary] == []


def test_the_manual_is_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 25_500
