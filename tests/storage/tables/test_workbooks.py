"""Worksheets read like text, with rows for lines."""

import pytest
from openpyxl import Workbook

from distimator.estimator import Counts
from distimator.storage.tables import open_table
from distimator.storage.tables.formats import containers

HEADER = ["ID", "Alice Z", "Alice X", "Bob Z", "Bob X"]


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        made = Workbook()
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return book


def test_the_one_sheet_with_a_table_is_found(run, book, read):
    rows = [[None, str(i), bool(a), float(b), str(c), d] for i, a, b, c, d in run.values.tolist()]
    rows[3].append('a "note"\nover two lines')
    path = book(notes=[["cold"]], data=[["Monday"], [], [None, *HEADER, "Note"], [], *rows])
    assert read(open_table(path))[run.columns].to_numpy().tolist() == run.to_numpy().tolist()


def test_a_choice_of_sheets_is_left_to_the_user(book):
    counts = [["both", 9], ["z_only", 4], ["x_only", 2], ["neither", 1]]
    path = book(monday=[HEADER, [1, 0, 0, 0, 1]], tuesday=counts)
    with pytest.raises(ValueError, match="'monday', 'tuesday'; choose one with `sheet`"):
        open_table(path)
    with pytest.raises(ValueError, match="no sheet 'friday'"):
        open_table(path, sheet="friday")
    assert open_table(path, sheet="Tuesday").histogram.counts == Counts(
        both=9, z_only=4, x_only=2, neither=1
    )


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ([2, 0, 3, 0, 1], r"line 4, column 3 \(alice_x\): '3'"),
        ([2, 0, 1, 0], r"line 4, column 5 \(bob_x\): an empty cell"),
        ([2**60 + 1, 0, 1, 0, 1], r"line 4, column 1 \(id\): .* rounded"),
        (["=A2+1", "=B2", "=C2", "=D2", "=E2"], "line 4: the row's formulas have no values"),
    ],
)
def test_a_bad_cell_is_named_by_sheet_and_row(row, expected, book):
    with pytest.raises(ValueError, match=f"sheet 'data', {expected}"):
        list(open_table(book(data=[HEADER, [1, 0, 0, 0, 1], [], row])).batches())


def test_a_workbook_that_unpacks_past_the_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        open_table(book(data=[HEADER]))


def test_a_sheet_that_is_left_out_is_named(book):
    path = book(data=[HEADER, [1, 0, 0, 0, 1]], more=[[2, 0, 1, 0, 1]], notes=[["cold"]])
    table = open_table(path)
    assert table.ignored == ("the sheet 'more', which may hold more rows", "the sheet 'notes'")
    assert "'more'" in table.warnings[0].message
    assert not open_table(path, sheet="data").warnings
