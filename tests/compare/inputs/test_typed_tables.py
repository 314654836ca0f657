"""Tables as people type them give the scenarios of the clean one with a note, or are refused."""

import zipfile

import openpyxl
import pandas as pd
import pytest

import ode
from tests.helpers.inputs import scenarios_in
from tests.support import BISTABLE, DATA, HUNTING

TABLES = DATA / "tables"
CLEAN = [("A", ode.Parameters(L=15)), ("B", BISTABLE.replace(L=40))]


@pytest.fixture
def read(tmp_path):
    def read(source, name="table.csv", given=None, **options):
        if isinstance(source, str):
            (tmp_path / name).write_text(source, "utf-8")
            source = tmp_path / name
        read.notes = []
        read.rows = scenarios_in(source, given or {}, read.notes, **options)
        return [(row.name, row.parameters) for row in read.rows]

    return read


@pytest.mark.parametrize(
    "source",
    [
        *(
            path
            for path in sorted(TABLES.iterdir())
            if not path.name.startswith(("refuse", "clean"))
        ),
        'name,"Longevity, L (years)",Paternity theft\nA,15,0\nB,40,0.1\n',
        "name,L [yr],theft_g\nA,15,0\nB,40,0.1\n",
        "name,meanFemaleLifespan,G\nA,15,0\nB,40,0.1\n",
        "name,L,g\nA,15,0\nB,40,0.1\nMean,27.5,0.05\nTotal,55,\n\nWritten by hand\n",
        "name,L,g\nA,15,0\nB,40,0.1\n,55,0.1\n",
        "name,L,g\nA,15,0\nB,40,0.1\nNote: L is in years, g is a share\n",
        "# It's \"rough, so far\nname,L,g\nA,15,0\n#C,25,0\nB,40,0.1\n",
        "name;L;g\nunit;(years);-\nA;15;0\nB;40;0,1\n",
        "Title\n,unit,A,B,notes\nlongevity,years,15,40,guessed\ng,,NA,0.1,\n",
        '"name" "L" "g"\n"1" "A" 15 NA\n"2" "B" 40 0.1\n',
        '"L" "g"\n"A" 15 0\n"B" 40 0.1\n',
        '"","L","g"\n"A",15,0\n"B",40,0.1\n',
        "  name   L    g\n0    A  15     \n1    B  40  0.1\n",
        "L,g,name\n15,0,A\n40,0.1,B\n55,0.1,Total\n",
        ",Species,\nparameter,A,B\nL,15,40\ng,0,0.1\n",
        "A,B,parameter,Remarks\n15,40,L,checked\n0,0.1,g,checked\n",
        "# name L g\nA 15 0\nB 40 0.1\n",
        pd.DataFrame({"A": {"L": 15, "g": 0}, "B": {"L": 40, "g": 0.1}}),
    ],
    ids=lambda source: getattr(source, "name", None),
)
def test_it_means_the_same_as_the_clean_table(read, source):
    assert (read(TABLES / "clean.csv"), read.notes) == (CLEAN, [])
    assert read(source) == CLEAN
    assert bool(read.notes) == (getattr(source, "name", "") != "preset-column.csv")  # that is plain
    assert not read.rows[0].labels


@pytest.mark.parametrize(
    "text", ["parameter,value\nL,40\ng,0.1\n", "L,40\ng,0.1\n", "L  40\ng  0.1\n"]
)
def test_a_list_of_parameters_is_one_scenario(read, text):
    assert read(text) == [("L=40, g=0.1", CLEAN[1][1])]


def test_what_only_looks_like_an_aside_is_a_scenario(read):
    names = ["#1", "low", "mean", "min", "site 2", "base"]
    rows = "".join(f"{name},{20 + i}\n" for i, name in enumerate(names[:-1]))
    assert [name for name, _ in read(f"name,L\n{rows}base,\n")] == names
    assert read("name     L   g\nsite 2   15   \nsite 31  40  0.1\n")[0] == ("site 2", CLEAN[0][1])


def test_a_heading_in_words_stays_a_label_beside_the_parameter_or_when_asked(read):
    assert (
        read(
            "name,L,longevity,body mass (g),L_sd,gestation (years),birth_year\nA,15,60,3,2,1,1990\n"
        )
        == CLEAN[:1]
    )
    assert list(read.rows[0].labels) == [
        "longevity",
        "body mass (g)",
        "L_sd",
        "gestation (years)",
        "birth_year",
    ]
    assert read("longevity,years\n15,3\n", labels=["longevity", "years"]) == [
        ("base", ode.Parameters())
    ]


def test_a_rows_preset_yields_to_its_cells_and_to_what_is_given(read):
    rows = read(
        "preset,L\nbistable,\nbistable,20\nchimpanzee,\n", changes={"k": 1}, variants=["care"]
    )
    assert [name for name, _ in rows] == ["bistable", "bistable, L=20", "chimpanzee"]
    assert rows[1][1] == BISTABLE.extend("care", L=20, k=1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (TABLES / "refuse-capital-r.csv", "Write R0 for that share at the start, or r for"),
        (TABLES / "refuse-range.csv", "row 2, column L: '30-40' is a range"),
        (
            TABLES / "refuse-uncalculated.xlsx",
            "'=1/10' is not a number but an uncalculated formula",
        ),
        ("L,g\n30,0.1 to 0.2\n", "is a range"),
        ("L,years\n30,100\n", "would set years for each scenario"),
        ("L,engine\n30,mesa\n", "would set engine"),
        ("L,preset\n30,bonobo\n", "unknown preset"),
        ("L,epsilon\n30,0.1\n", "belongs to the variant 'inheritance'"),
        ("L_months\n300\n", "L is given in 'months'; give it in years"),
        ("theft (%)\n0.5\n", "not in %"),
        ("L,beta\nyears,years\n30,16\n", "row 2: beta is given in 'years'; give it per year"),
        ("parameter,unit,value\nL,months,40\n", "give it in years"),
        ("L,Lineage size (k)\n30,2\n", "Did you mean 'k'"),
        ("name,L\nA,15\nB,40\nTotal,50\n", "row 4 is named like a total"),
        ("name,L\nA,15\nB,40\nmax,40\n", "may be one"),
        ("name L g\nsite two 15 0\nB 40 0.1\n", "spaces do not show which belongs where"),
    ],
)
def test_real_doubt_is_refused_with_its_cause(read, source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


def test_capitals_in_toml(read):
    assert read("R = 1.5\nK = 1\n[grid]\nG = [0.2]", "f.toml")[0][1] == ode.Parameters(
        r=1.5, k=1, g=0.2
    )
    assert [note[:15] for note in read.notes] == [
        "R was read as r",
        "K was read as k",
        "G was read as g",
    ]
    for text in ("R = 0.9", "[parameters]\nR = 1", "[grid]\nR = [0.5, 2]"):
        with pytest.raises(ValueError, match="Write R0"):
            read(text, "f.toml")


def test_a_point_that_may_mark_thousands_in_toml(read):
    for text in ("replicates = 1.000", 'replicates = "2.000"', "[grid]\nreplicates = [1.000]"):
        with pytest.raises(ValueError, match="is ambiguous"):
            read(text, "f.toml")
    read("replicates = 1e3\nyears = 5.000\nk = 1.000", "f.toml")
    assert (read.rows[0].replicates, read.notes) == (
        1000,
        ["years = 5.000 was read as 5: the point marks decimals"],
    )


VARIANT = """
preset = "bistable"
risk = 0.02
[[variant]]
name = "hunting"
parameters = { risk = 1/100, help = 0.2 }
rates.CG_dies = "(1 - help) * CG_dies"
events.M_hunted = { rate = "risk * M", change = { M = -1 } }
[[variant]]
name = "inheritance"
[grid]
epsilon = [0.01]
"""


def test_variants_in_a_file_and_their_parameters_in_a_table(read):
    expected = BISTABLE.extend(HUNTING, risk=0.02).extend("inheritance", epsilon=0.01)
    assert read(VARIANT, "f.toml") == [("epsilon=0.01", expected)]
    assert read("Risk (per year),ε\n0.5,0.3\n", base=expected)[0][1] == expected.replace(
        risk=0.5, epsilon=0.3
    )
    for old, new, message in (
        (
            '"risk * M"',
            "\"__import__('os')\"",
            "f.toml: variant 'hunting', event 'M_hunted': .* may use only",
        ),
        ("(1 - help)", "(1 - hlep)", "event 'CG_dies': unknown name 'hlep'. Did you mean 'help'"),
        ("rates.", "rate.", "Did you mean 'rates'"),
        ("change = ", "effect = ", "event 'M_hunted' must be like"),
        ("[grid]", "[schedule]\nyears = [0]", r"takes no \[schedule\]"),
    ):
        with pytest.raises(ValueError, match=message):
            read(VARIANT.replace(old, new), "f.toml")


@pytest.fixture
def sheet():
    book = openpyxl.Workbook()
    for row in (["name", "L", "g"], ["A", 15, "=1/10"], ["B", 40, 0.1]):
        book.active.append(row)
    return book.active


def saved(sheet, folder, stored=None):
    """`stored` is the formula's cell as a spreadsheet would write it, having calculated."""
    sheet.parent.save(folder / "raw.xlsx")
    with (
        zipfile.ZipFile(folder / "raw.xlsx") as raw,
        zipfile.ZipFile(folder / "t.xlsx", "w") as file,
    ):
        for name in raw.namelist():
            text = raw.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            if stored:
                text = text.replace('r="C2"><f>1/10</f><v></v>', stored).replace(
                    'fullCalcOnLoad="1"', ""
                )
            file.writestr(name, text)
    return folder / "t.xlsx"


@pytest.mark.parametrize("stored", ['r="C2"><f>1-1</f><v>0</v>', 'r="C2" t="str"><f>""</f><v></v>'])
def test_a_calculated_zero_or_empty_text_is_a_value(read, sheet, tmp_path, stored):
    assert read(saved(sheet, tmp_path, stored)) == CLEAN


def test_merged_and_hidden_cells(read, sheet, tmp_path):
    sheet["C2"] = 0.2
    sheet.merge_cells("C2:C3")
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["B"].hidden = True
    sheet.parent.active = sheet.parent.create_sheet("Empty")
    sheet.sheet_state = "hidden"
    assert [p.g for _, p in read(saved(sheet, tmp_path))] == [0.2, 0.2]
    for note in (
        "'Sheet' is hidden",
        "row 3 is hidden",
        "column B is hidden",
        "merged cells C2:C3",
    ):
        assert note in " ".join(read.notes)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#N/A", "#NAME?", "#WERT!"])
def test_a_spreadsheets_error_is_no_comment(read, error):
    with pytest.raises(ValueError, match=r"row 3 begins with .*, which is a spreadsheet's error"):
        read(f"L,g\n15,0\n{error},0.1\n40,0.1\n")
