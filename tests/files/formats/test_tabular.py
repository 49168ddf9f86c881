"""Workbooks, Parquet and gzipped text: tables like any other, which keep their types."""

import gzip
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording, read_mask, text
from bregflow.files.formats import parquet, workbook
from bregflow.files.problem import read_system

DAYS = [datetime(2024, 2, 28, 12) + timedelta(hours=6 * row) for row in range(8)]
LEVELS = [0.1 + 0.2, 1 / 3, 7, 7, 7, -1e-5 / 3, 7, 2000.5]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row):
            if isinstance(cell.value, float) or str(cell.value).startswith("=text"):
                kind = "n" if cell.data_type == "n" else "s"
                cell.value, cell.data_type = str(cell.value), kind
    book.save(path)
    return path


def cells(path, title=None):
    book = openpyxl.load_workbook(path)
    return [list(row) for row in (book[title] if title else book.active).values]


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        [f"{day:%d.%m.%Y %H:%M}" for day in DAYS],
        [time(row) for row in range(8)],
        [*range(8)],
        [timedelta(hours=20 + row) for row in range(8)],
    ],
)
def test_a_sheet_is_filled_in_place_with_its_types(tmp_path, refill, times):
    rows = [[when, level, "=text"] for when, level in zip(times, LEVELS, strict=True)]
    whole = [
        ["Pond 4", None, None],
        [None] * 3,
        ["time", "level", "site"],
        *rows,
        ["Checked by us", None, None],
    ]
    given = [*whole[:5], *whole[7:9], whole[10], whole[11]]
    given[5] = [times[4], "#N/A", "=text"]
    path = save(tmp_path / "in.xlsx", About=[["version", 2]], Data=given)
    assert "the sheet is Data" in open_recording(path).notes[1]
    out = refill(path)
    assert (cells(out, "Data"), cells(out, "About")) == (whole, [["version", 2]])
    assert {cell.data_type for cell in openpyxl.load_workbook(out)["Data"]["C"][3:11]} == {"s"}
    assert open_recording(path, ReadOptions(variable="about")).read().tolist() == [[2]]


def test_formulas_in_the_table_become_their_results_and_the_others_stay(tmp_path, refill):
    save(tmp_path / "new.xlsx", Data=[["t", "x"], [0, "=1+1"], [1, None], [2, 5], ["Total", "=SUM(B2:B4)"]])
    with zipfile.ZipFile(tmp_path / "new.xlsx") as old, zipfile.ZipFile(tmp_path / "in.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"1+1</f><v />", b"1+1</f><v>2</v>"))
    assert "formulas" in open_recording(tmp_path / "in.xlsx").notes[-1]
    assert [row[1] for row in cells(refill(tmp_path / "in.xlsx"))] == ["x", 2, 7, 5, "=SUM(B2:B4)"]


def test_text_written_into_a_workbook_stays_text(table, refill):
    out = refill(
        table("t;=A1;code;note\n0;1,5;007;=1+1\n1;;008;#N/A\n3;2,5;009;@x\n"), column=("2",), suffix=".xlsx"
    )
    assert cells(out) == [
        ["t", "=A1", "code", "note"],
        [0, 1.5, "007", "=1+1"],
        [1, 7, "008", "#N/A"],
        [2, 7, None, None],
        [3, 2.5, "009", "@x"],
    ]
    assert {cell.data_type for row in openpyxl.load_workbook(out).active for cell in row} == {"s", "n"}


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(DAYS),
        pd.date_range("2024-03-30 23:00", periods=8, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=8, freq="250ms", tz="UTC", unit="ms"),
        pd.date_range("2024-02-26", periods=8).date,
        pd.to_timedelta(np.arange(8), "s"),
        [time(row) for row in range(8)],
        np.arange(8) / 4,
        1_700_000_000 + np.arange(8) * 60,
    ],
)
def test_parquet_is_filled_with_its_types(tmp_path, refill, index):
    whole = pd.DataFrame(
        {"x": LEVELS, "y": np.float32(LEVELS), "z": np.int16(LEVELS)}, pd.Index(index, name="time")
    )
    whole["site"] = pd.Categorical(["a, b"] * 8)
    given = whole.copy()
    given.iloc[4, :2] = np.nan
    given.iloc[[0, 1, 4, 5, 7]].to_parquet(tmp_path / "in.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(refill(tmp_path / "in.parquet")), whole, check_freq=False, check_exact=True
    )


@pytest.mark.parametrize("first", [".csv", ".CSV.GZ", ".xlsx", ".parquet"])
@pytest.mark.parametrize("second", [".tsv.gz", ".xlsx", ".parquet"])
def test_a_table_keeps_its_time_and_its_labels_from_one_format_to_another(table, refill, first, second):
    text = "time,x,site\n" + "".join(f"{day},{level},a\n" for day, level in zip(DAYS, LEVELS, strict=True))
    path = refill(table(text.replace(f"{DAYS[3]},7,a\n", "")), np.nan, suffix=first)
    path = refill(path.rename(path.with_name(f"middle{first}")), suffix=second)
    back = refill(path.rename(path.with_name(f"last{second}")), suffix=".csv").read_text().splitlines()
    rows = [(time, float(x), site) for time, x, site in (line.split(",") for line in back[1:])]
    assert (back[0], rows) == (
        "time,x,site",
        [(str(day), x, "a") for day, x in zip(DAYS, LEVELS, strict=True)],
    )


def test_gzipped_text_keeps_every_character(table, refill):
    out = refill(table(gzip.compress("t;x\r\n0;1,5\r\n1;\r\n".encode("utf-16")), "in.csv.gz"))
    assert gzip.decompress(out.read_bytes()).decode("utf-16") == "t;x\r\n0;1,5\r\n1;7,0\r\n"


@pytest.mark.parametrize(
    ("suffix", "module"), [(".csv.gz", text), (".xlsx", workbook), (".parquet", parquet)]
)
def test_the_limit_is_on_what_a_file_expands_to(table, refill, monkeypatch, suffix, module):
    path = refill(table("x,site\n" + f"1,{'a' * 100}\n" * 400), suffix=suffix)
    monkeypatch.setattr(module, "TEXT_BYTES", 30_000)
    assert path.stat().st_size < 30_000
    with pytest.raises(InputError, match="once expanded, over the limit"):
        open_recording(path)


def test_two_far_cells_do_not_make_a_huge_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1"] = book.active["A1000000"] = 1
    book.save(tmp_path / "in.xlsx")
    with pytest.raises(InputError, match="cells, over the limit"):
        open_recording(tmp_path / "in.xlsx")


def test_a_workbook_may_hold_a_problem_or_a_mask(tmp_path):
    A, b = [[1.5, 2, 3], [4, 5, 6.5]], [[7.5], [8]]
    for path, variables in [
        (save(tmp_path / "named.xlsx", b=b, A=A), ()),
        (save(tmp_path / "other.xlsx", Phi=A, y=b), ("A=Phi", "b=y")),
        (save(tmp_path / "one.xlsx", Both=[["p", "q", "r", "b"], A[0] + b[0], A[1] + b[1]]), ()),
    ]:
        system = read_system(path, variables=variables)
        assert (system.A.tolist(), system.b.tolist()) == (A, [7.5, 8])
    mask = read_mask(
        save(tmp_path / "mask.xlsx", M=[[True], [False]]), open_recording(save(tmp_path / "b.xlsx", b=b))
    )
    assert_array_equal(mask.read(), [[True], [False]])


def test_a_sheet_s_table_links_and_hidden_rows_follow_the_rows_that_move(tmp_path, refill):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [("time", "level"), *((day, n * n) for n, day in enumerate(DAYS) if n != 2)]:
        sheet.append(row)
    sheet.add_table(openpyxl.worksheet.table.Table(displayName="Levels", ref="A1:B8"))
    sheet["B6"].hyperlink, sheet.row_dimensions[6].hidden = "notes.txt", True
    book.save(tmp_path / "in.xlsx")
    sheet = openpyxl.load_workbook(refill(tmp_path / "in.xlsx")).active
    assert sheet.tables["Levels"].ref == "A1:B9"
    assert (sheet["B7"].value, sheet["B7"].hyperlink.target, sheet["B6"].hyperlink) == (25, "notes.txt", None)
    assert [row for row, dimension in sheet.row_dimensions.items() if dimension.hidden] == [7]
