"""A plan from Python and from files, and the plans that are refused."""

import pandas as pd
import pytest
from helpers.small_claims import BOOK

import pymc_mpmrf as mp

PREMIUM = {"a": 400, "b": 500, "c": 200}


@pytest.mark.parametrize(
    "text",
    [
        "line,premium,expenses\nmotor,68000,0.2\n7,1200.5,0.27\nfire,9,0\n",
        "premium,Remarks,expenses,LoB\n68000,new rates,0.2,motor\n1200.5,,.27,7\n9,,0,fire\n",
        "Sparte,premium,expenses\nmotor,68000,0.2\n7,1200.5,0.27\nfire,9,0\n",
        "Line;Expense ratio;Premium\r\nmotor;0,2;68000\r\n7;0,27;1200,5\r\nfire;0;9\r\n",
        '\ufeffline,Premium ,EXPENSES\nmotor,"68,000",20%\n7,"1,200.5",27.0 %\nfire,9,0%\n',
    ],
)
@pytest.mark.filterwarnings("ignore:The capital of")
def test_a_file_gives_the_plan_as_it_is_saved(tmp_path, text):
    (tmp_path / "plan.csv").write_bytes(text.encode())
    plan = mp.Plan.read(tmp_path / "plan.csv")
    assert plan.premium.to_dict() == {"motor": 68000, "7": 1200.5, "fire": 9}
    assert plan.expenses.to_dict() == pytest.approx({"motor": 0.2, "7": 0.27, "fire": 0})
    portfolio = mp.Portfolio(mp.Tree([(7, "motor"), (7, "fire")]), [100, 5000, 2], 0)
    profit = portfolio.result(plan, marginal=False)["profit"]
    assert profit.values == pytest.approx([1200.5 * 0.73 - 100, 68000 * 0.8 - 5000, 7])


def test_a_workbook_gives_the_plan(tmp_path):
    table = pd.DataFrame({"premium": PREMIUM, "expenses": 0.25}).rename_axis("line")
    table.to_excel(tmp_path / "plan.xlsx")
    assert mp.Plan.read(tmp_path / "plan.xlsx").premium.to_dict() == PREMIUM


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("line,premium,expenses\na,400,27\n", "plan.csv: The expenses of 'a' are 27.*0.27 for 27%"),
        ("line,premium,expenses\na,400,108\n", "'a' are 108, but they are a share"),
        ("line,premium,expenses\na,400,0.2\nb,300,\n", "line 3: the cell of 'expenses' is empty"),
        ("line,premium,expenses\na,,0.2\nb,300,0.2\n", "line 2: the cell of 'premium' is empty"),
        ("line,premium,expenses\na,-4,0.2\n", "premium of 'a' is -4"),
        ("line,premium,expenses\na,4,0.2\na,5,0.2\n", "repeats line 'a'"),
        ("line,premium\na,400\n", "has no column 'expenses'"),
        ("line,premium,expenses,commission\na,400,0.1,0.1\n", "'commission'"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, rows, message):
    (tmp_path / "plan.csv").write_text(rows)
    with pytest.raises(ValueError, match=message):
        mp.Plan.read(tmp_path / "plan.csv")


def test_the_plan_must_name_the_portfolios_lines_and_no_others():
    with pytest.raises(ValueError, match="The plan has nothing for line 'c'"):
        BOOK.result(mp.Plan({"a": 1, "b": 1}, 0.2))
    with pytest.raises(ValueError, match="The plan names the unknown line 'd'"):
        BOOK.result(mp.Plan(PREMIUM | {"d": 1}, 0.2))
    with pytest.raises(ValueError, match="expenses has nothing for line 'b', 'c'"):
        mp.Plan(PREMIUM, {"a": 0.2})
    with pytest.raises(TypeError, match="name each line"):
        mp.Plan(PREMIUM, [0.2, 0.3, 0.1])


def test_a_plan_in_another_unit_is_questioned():
    with pytest.warns(mp.MPMRFWarning) as caught:
        BOOK.result(mp.Plan({line: 1000 * x for line, x in PREMIUM.items()}, 0.2), marginal=False)
    assert "the claims' unit of money" in str(caught[0].message)
