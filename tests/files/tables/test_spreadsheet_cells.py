"""Cells that a spreadsheet saves as it shows them."""

import pytest

from bregflow.errors import InputError
from bregflow.files import open_recording


def test_amounts_of_money_are_read_and_filled_with_their_sign(table, refill):
    path = table('t,price\n0,"$1,200.50"\n1,\n2,-$3.00\n3,($4.25)\n')
    assert open_recording(path).read()[[0, 2, 3], 0].tolist() == [1200.5, -3, -4.25]
    assert refill(path, -7.0).read_text().splitlines()[2] == '1,"-$7.00"'


def test_two_currencies_in_a_column_are_refused(table):
    with pytest.raises(InputError, match="€2"):
        open_recording(table("t,price\n0,$1\n1,€2\n2,$3\n")).read()


@pytest.mark.parametrize("spelling", ["{:02}-Jan", "{} January"])
def test_a_date_without_a_year_is_not_taken_for_a_number_with_a_unit(table, spelling):
    rows = "".join(f"{spelling.format(day)},{day}\n" for day in (1, 2, 4, 5))
    with pytest.raises(InputError, match=r"has no year.*--time-column none"):
        open_recording(table(f"Date,level\n{rows}"))
