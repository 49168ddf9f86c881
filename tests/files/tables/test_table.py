"""Tables as people save them give the same numbers as a clean one, and are written back in kind."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording, write_filled

NAN = np.nan
CLEAN = "t,x,y\n0,1200.5,-2.25\n1,,3.5\n2,0.5,4\n3,-1.5,900.75\n"
VALUES = [[1200.5, -2.25], [NAN, 3.5], [0.5, 4], [-1.5, 900.75]]
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MARKED = CLEAN.replace(",,", ",NA,")

FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("x", "Höhe °").encode("cp1252"),
    "japanese": CLEAN.replace("x", "表示温度").encode("cp932"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last ending": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u00a0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": MARKED.replace(",", " ").replace(".", ","),
    "aligned": MARKED.replace(",", "    ").replace("\n", "\n  "),
    "single spaces": CLEAN.replace(",", " "),
    "bars": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", ", "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()
    ),
    "declared": "sep=;\n" + EUROPEAN,
    "title": "Station 7, north side\n\n" + CLEAN,
    "padded title": "Station 7,,\n,,\n" + CLEAN,
    "numeric title": "2024\n" + CLEAN,
    "details": "Rate,360\nChannels,2\nExported,2024-01-05\n" + CLEAN,
    "padded details": "Rate,360,\nChannels,2,\n" + CLEAN,
    "comments": "# a, b\n% 1,2,3\n" + CLEAN.replace("\n2,", "\n# paused\n2,"),
    "commented header": "# t,x,y\n" + BODY,
    "units": "t,x,y\ns,mV,mV\n" + BODY,
    "dashes for units": "t,x,y\n-,-,-\n" + BODY,
    "numbers for names": "t,400,410\n" + BODY,
    "blank rows": CLEAN.replace("\n2,", "\n\n  \n,,\n2,") + "\n,,\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,1199.5,906\n",
    "footer": CLEAN + "End of export\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "minus sign": CLEAN.replace("-", "−"),
    "accounting": CLEAN.replace("-2.25", "(2.25)").replace("-1.5", "1.5-"),
    "exponents": CLEAN.replace("1200.5", "1.2005D+03"),
    "label": CLEAN.replace("\n", ',"a, b\nc"\n'),
    "r": '"x","y"\n' + "".join(f'"{line[0]}"{line[1:]}\n' for line in BODY.splitlines()),
    "no time": "".join(line[2:] + "\n" for line in CLEAN.splitlines()),
    "no header": "".join(line[2:] + "\n" for line in BODY.splitlines()),
    "no header but a title": "Station 7\n" + "".join(line[2:] + "\n" for line in BODY.splitlines()),
    **{mark: CLEAN.replace(",,", f",{mark},") for mark in ("NA", "NaN", "#N/A", "null", "-inf", "#DIV/0!")},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(table, refill, form):
    path = table(FORMS[form], "TABLE.CSV")
    assert_array_equal(open_recording(path).read(), VALUES)
    out = refill(path)
    assert_array_equal(open_recording(out).read(), np.nan_to_num(VALUES, nan=7))
    before, after = path.read_bytes().splitlines(True), out.read_bytes().splitlines(True)
    assert sum(old != new for old, new in zip(before, after, strict=True)) == 1


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5\n\n2.5\n\n\n3\n\n\n", [1.5, NAN, 2.5, NAN, NAN, 3]),
        ("Lead II\n\nmV\n1.5\n\n2.5\n", [1.5, NAN, 2.5]),
        ("level\r\n1,5\r\n \r\n2,5\r\n", [1.5, NAN, 2.5]),
        ("1,5\n2\n\n3,25\n", [1.5, 2, NAN, 3.25]),
        ("Station 7, 2024\nlevel\n1,5\n\n2,5\n", [1.5, NAN, 2.5]),
        ("1,05\n\n2,5\n", [1.05, NAN, 2.5]),
        ('x\n""\n1\n2\n""\n', [NAN, 1, 2, NAN]),
        ("#N/A\n1\n#N/A\n2\nNA\n", [NAN, 1, NAN, 2, NAN]),
        ("  1.5\n\n  -2.5\n", [1.5, NAN, -2.5]),
        ("sea level in mm\n1\n\n2\n", [1, NAN, 2]),
        ("1.5,,2.5,3\n", [1.5, NAN, 2.5, 3]),
        ("date,x\n2024-01-01,\n2024-01-02,NA\n2024-01-03,1\n2024-01-04\n", [NAN, NAN, 1, NAN]),
    ],
)
def test_an_empty_line_or_cell_of_one_series_is_a_missing_sample(table, refill, text, values):
    assert_array_equal(open_recording(table(text)).read()[:, 0], values)
    assert_array_equal(open_recording(refill(table(text))).read()[:, 0], np.nan_to_num(values, nan=7))


@pytest.mark.parametrize(
    ("text", "cause", "options", "first"),
    [
        ("1,5\n2,5\n3,5\n", "--delimiter , or --decimal ,", {"decimal": ","}, [1.5]),
        ("1,5\n2,5\n3,5\n", "--delimiter , or --decimal ,", {"delimiter": ","}, [1, 5]),
        ("level, mm\n1,5\n2,5\n", "--delimiter , or --decimal ,", {"decimal": ","}, [1.5]),
        ("a\tb\n1,234\t7\n1,100\t2\n", "line 2.*--decimal", {"decimal": "."}, [1234, 7]),
        ("a;b\n1.234;7\n1.100;2\n", "line 2.*--decimal", {"decimal": "."}, [1.234, 7]),
        ("t,x\n0,1\n1,bad\n2,3\n", "line 3, column x: 'bad'.*--missing", {"missing": ("bad",)}, [1]),
        ("t,x\n0,about 1\n1,2\n2,3\n", "line 2, column x", {"missing": ("about 1",)}, [NAN]),
        ("Hilo, Hawaii\n5,2,3\n4,5,6\n1,1,1\n", "--header 0", {"header": 0}, [5, 2, 3]),
        ("t,x\n0,5\n1,6\n1,7\n2,8\n", "line 4.*repeated.*--time-column none", {"time_column": "none"}, [5]),
        ("t,x\n0,5\n1,6\n2.43,7\n3.1,8\n4,1\n", "whole number of steps", {"time_column": "none"}, [5]),
        ("date,x\n1 mai 2024,5\n2 mai 2024,6\n", "line 2.*not a date", {"time_column": "none"}, [5]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(table, text, cause, options, first):
    with pytest.raises(InputError, match=cause):
        open_recording(table(text))
    assert_array_equal(open_recording(table(text), ReadOptions(**options)).read()[0], first)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,x,y\n0,1,2\n1,2,3\n2,3", "line 4.*cut short"),
        ("t,x\n0,1.5\n1,2.5\n2,3.5\n3,4,5\n", "line 5 has 3 cells"),
        ("t,x\n0,1,5\n1,2,5\n2,3,5\n", "2 names but the rows have 3"),
        ("t x y\n0 1 2\n1 5\n2 3 4\n", "line 3.*write NaN"),
        ("about 1.5,2,3\n4,5,6\n7,1,2\n", "line 1, column 1: 'about 1.5'"),
        ("t,x\n", "no rows of numbers"),
        ("t,x\n0,1\n1,2\n2,1\n99999999999,3\n", "over the limit"),
    ],
)
def test_a_broken_table_is_refused_with_its_place(table, text, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(table(text))


def test_columns_are_picked_by_name_or_number_and_the_others_are_kept(table, refill):
    path = table("t,Температура,y\n0,,\n1,2,3\n".encode("cp1251"))
    assert refill(path, column=("температура",)).read_bytes().endswith(b"0,7,\n1,2,3\n")
    assert refill(path, column=("3",)).read_bytes().endswith(b"0,,7\n1,2,3\n")
    with pytest.raises(InputError, match=r"no column 'z'.* 1 t, 2 .*, 3 y"):
        open_recording(path, ReadOptions(column=("z",)))


def test_a_number_can_be_declared_missing(table, refill):
    assert refill(table("x\n1000\n-99.990\n3000\n"), missing=("-99.99",)).read_text() == "x\n1000\n7\n3000\n"


def test_a_filled_cell_is_spelt_like_its_column(table, refill):
    path = table('t;x\r\n0;"-12,25"\r\n1;\r\n2;"50,5"\r\n')
    assert refill(path, value=1 / 3).read_bytes() == b't;x\r\n0;"-12,25"\r\n1;"0,33"\r\n2;"50,5"\r\n'


def test_a_csv_becomes_a_tsv_with_its_other_columns(table, refill):
    out = refill(table('# log\nt,x,site\n0,,"a, b"\n1,2,c\n'), suffix=".tsv")
    assert out.read_text() == '# log\nt\tx\tsite\n0\t7\t"a, b"\n1\t2\tc\n'


def test_a_grid_of_numbers_is_an_image(tmp_path):
    pixels = np.add.outer(np.arange(12.0), np.arange(14.0) / 2)
    np.savetxt(tmp_path / "image.txt", pixels)
    assert_array_equal(open_recording(tmp_path / "image.txt").read(), pixels[..., None])


def test_the_weekly_co2_series_has_its_59_gaps(shared_data):
    recording = open_recording(shared_data / "signals" / "co2_mauna_loa_weekly.csv")
    assert (recording.shape, np.isnan(recording.read()).sum()) == ((2284, 1), 59)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**16),
    width=st.integers(1, 3),
    dialect=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    header=st.booleans(),
    index=st.sampled_from([None, "RangeIndex", "dates"]),
    gap=st.sampled_from(["", "NA", "#N/A"]),
    digits=st.sampled_from([None, "%.2f", "%.3e"]),
)
@example(seed=50, width=2, dialect=";,", header=False, index="RangeIndex", gap="", digits=None)
def test_whatever_pandas_writes_is_read_and_refilled(
    tmp_path_factory, seed, width, dialect, header, index, gap, digits
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "frame.csv"
    values = rng.normal(size=(30, width)) * 10.0 ** rng.integers(0, 4)
    values[rng.random(values.shape) < 0.2] = NAN
    values[[0, -1], 0] = 0.05
    frame = pd.DataFrame(values, columns=list("uvw")[:width])
    if index == "dates":
        frame.index = pd.date_range("2024-02-28", periods=30, freq="7h", name="when")
    sep, decimal = dialect
    if sep == " " and not index:
        gap = gap or "NaN"  # A row of nothing but spaces is a blank row.
    frame.to_csv(
        path, sep=sep, decimal=decimal, header=header, index=bool(index), na_rep=gap, float_format=digits
    )
    recording = open_recording(path)
    assert_allclose(recording.read(), values, rtol=1e-3, atol=0.005)
    filled = np.nan_to_num(recording.read(), nan=2)
    write_filled(recording, path.with_name("out.csv"), [filled])
    assert_array_equal(open_recording(path.with_name("out.csv")).read(), filled)
