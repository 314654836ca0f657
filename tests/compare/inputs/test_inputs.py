"""Files as people save them give the scenarios of the clean file, or a message."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import ode
from compare.inputs.groups import groups_of
from compare.inputs.settings import read_settings
from examples.questions import carers
from tests.helpers.inputs import scenarios_in
from tests.support import ROOT

CLEAN = "name,L,beta,rho,replicates\nbonobo é,15,0.0625,0.25,1000\nhadza,30.5,0.125,0.5,20\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return scenarios_in(tmp_path / name, {}, notes, **options)

    notes = read.notes = []
    return read


def workbook(path, *rows, sheets=1):
    book = openpyxl.Workbook()
    for sheet in [book.active, *(book.create_sheet() for _ in range(sheets - 1))]:
        for row in rows:
            sheet.append(row)
    book.save(path / "table.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(page) for page in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1000", "1.000"),
        CLEAN.replace("1000", '"1,000"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", ",,\r"),
        "Life histories, 2026\n,,,,\n" + CLEAN,
        CLEAN.replace("name,L,beta,rho", "Name,l,BETA,Rho"),
        CLEAN.replace("beta,rho", "β,ρ"),
        CLEAN.replace("0.0625", "1/16").replace("0.25", "25%").replace("0.5,20", "½,2e1"),
    ],
)
def test_a_messy_table_reads_as_the_clean_one(read, content):
    clean = read(CLEAN)
    assert clean[1].parameters == ode.Parameters(L=30.5, beta=0.125, rho=0.5)
    assert read(content) == clean


def test_three_decimals_follow_the_other_cells(read):
    for content in ("L\tk\n30\t1.125\n", "g;k\n0,1;1,125\n", "g;k\n0.1;1.125\n"):
        assert read(content)[0].parameters.k == 1.125


def test_code_pages_are_noted_and_can_be_chosen(read):
    assert read("name;β\nψυχή;0,5\n".encode("cp1253"))[0].name == "ψυχή"
    assert "cp1253" in read.notes[0]
    assert read("name,L\nżubr,20\n".encode("cp1250"), encoding="cp1250")[0].name == "żubr"


def test_frames_and_workbooks_read_as_the_text_does(read, tmp_path):
    text = scenarios_in(ROOT / "examples" / "scenarios.csv", {}, [])
    frame = pd.read_csv(ROOT / "examples" / "scenarios.csv")
    for source in (ROOT / "examples" / "scenarios.xlsx", frame, frame.set_index("name")):
        assert scenarios_in(source, {}, []) == text
    workbook(tmp_path, ["L"], [20], sheets=2)
    with pytest.raises(ValueError, match="say which sheet"):
        read(None, "table.xlsx")
    assert read(None, "table.xlsx", sheet="Sheet1")[0].name == "L=20"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("L,beta\n30,16-Jan\n", "row 2, column beta: '16-Jan' is a date"),
        ("L,beta\n30,1/16/2026\n", "is a date"),
        ("L,beta\n30,46038\n", "number for a date"),
        ("L;replicates\n30;1.000\n", "row 2, column replicates: '1.000' is ambiguous"),
        ("L,replicates\n30,1.000\n", "is ambiguous"),
        ("g;k\n0,1;1.125\n", "column k: '1.125' is ambiguous"),
        ("L,beta,β\n30,0,0\n", "columns 2 and 3 both give beta"),
        ("L,sigam\n30,1\n", "Did you mean 'sigma'"),
        ("L,t1 (women)\n30,40\n", "Did you mean 't1'"),
        ("L,RO\n30,0.1\n", "Did you mean 'R0'"),
        ("L,mu\n30,0.1\n", "cannot be set"),
        ("L,g\n30,0,1\n", "row 2, column 3: this value has no heading"),
        ("L,g\n30\n", "row 2 has only 1 cells"),
        ("L,g\n30,2\n31,0\n200,0\n", r"row 2: g must be between(.|\n)*row 4: t1 must be above"),
        ("name,L\na,30\na,31\n", "row 3 repeats the scenario 'a' of row 2"),
        ("L\n__import__('os').getpid()\n", "is not a number"),
        ("L\n10²\n", "is not a number"),
        ("L\n1/0\n", "divides by zero"),
        ("L,replicates\n30,2.5\n", "whole number"),
        ("L,outcome\n30,good\n", "has the name of a result"),
        ('L,note\n30,"open\n31,x\n', "not a readable table"),
        ("name,L\nволк,20\n".encode("cp1251"), "give its encoding"),
        ("name,L\né,20\n".encode() + b"\xe9,30\n", "neither sound UTF-8"),
        ("L,g\n", "no scenarios"),
        ("", "no header row"),
        (b"PAR1\x15\x04\x00\x81\xe2", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
    ],
)
def test_doubtful_tables_get_a_message(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("cell", "message"), [(datetime.date(2026, 1, 16), "is a date"), ("=1/16", "not a number")]
)
def test_dates_and_uncalculated_formulas_in_a_workbook(read, tmp_path, cell, message):
    workbook(tmp_path, ["Title"], [], ["L", "beta"], [30, cell])
    with pytest.raises(ValueError, match=f"row 4, column beta: .*{message}"):
        read(None, "table.xlsx")


def test_empty_cells_and_labels_are_noted(read):
    (row,) = read("L,g,source,sigma2\n20,,Hill,3\n", labels=["sigma2"])
    assert (row.parameters.g, row.labels) == (0, {"source": "Hill", "sigma2": "3"})
    assert "g is empty in row 2, and takes the base value 0" in read.notes
    assert sum("as a label" in note for note in read.notes) == 2


def test_limits(read, tmp_path):
    with pytest.raises(ValueError, match="limit of 20 MiB"):
        read(b" " * (20 * 2**20 + 1))
    axis = "{from = 1, to = 2, count = 1000}"
    with pytest.raises(ValueError, match="limit of 100,000"):
        read(f"[grid]\nL = {axis}\nk = {axis}", "grid.toml")
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("sheet.xml", bytes(201 * 2**20))
    with pytest.raises(ValueError, match="limit of 200 MiB"):
        read(None, "big.xlsx")


def test_loose_toml_reads_as_strict_toml(read):
    strict = 'preset = "bistable"\nbeta = 0.125\nrho = 0.25\n[grid]\ng = [0, 0.5]\n'
    loose = 'Preset = "Bistable" # 1/2 β = x\nβ = 1/8\n"ρ" = 0,25\n[GRID]\nG = [0,1/2]\n'
    assert read(loose.encode("utf-16"), "loose.toml") == read(strict, "strict.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sigam = 1", "Did you mean 'sigma'"),
        ("L = 1\n[parameters]\nl = 2", "L is given twice"),
        ("beta = 2026-01-16", "is a date"),
        ("L = ", "not valid TOML"),
        ("g = true", "not a number"),
        ("[grid]\nL = 3", "must be a list"),
    ],
)
def test_doubtful_toml_gets_a_message(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "file.toml")


@pytest.mark.parametrize("name", ["chimpanzee", "hunter-gatherer", "bistable"])
def test_the_example_files_are_the_presets(name):
    values = read_settings(ROOT / "examples" / f"{name}.toml", []).values
    assert values == vars(ode.Parameters.preset(name)) | {"R0": 0.5}


def census(folder, text):
    (folder / "census.csv").write_text(text)
    given = {"groups": folder / "census.csv", "daughters": 0.5, "sons": 0.5}
    return groups_of(given, carers.model, [], None).rows.iloc[0].to_dict()


@pytest.mark.parametrize("heading", ["g", "k"])
def test_a_census_in_small_letters_does_not_have_a_count_read_as_a_parameter(heading, tmp_path):
    text = f"fg,fm,{heading},m,cg,cm\n9,3,1,4,12,5\n8,2,0,4,11,6\n"
    with pytest.raises(ValueError, match=f"may be the head count {heading.upper()} or the param"):
        census(tmp_path, text)
    assert census(tmp_path, text.upper())[heading.upper()] == 1
    assert census(tmp_path, text.replace(",1,", ",0.2,"))[heading] == 0.2
    assert census(tmp_path, text.upper().replace(f",{heading.upper()},", f",{heading},"))[heading]
