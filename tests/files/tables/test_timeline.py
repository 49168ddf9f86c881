"""Rows absent from a regular time column come back, with their times in the column's spelling."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording

START = datetime(2023, 12, 28, 21, 58, 57)
DAY, HOUR, SECOND = timedelta(days=1), timedelta(hours=1), timedelta(seconds=1)


def dates(spelling, step):
    return [(START + count * step).strftime(spelling) for count in range(12)]


COLUMNS = {
    **{
        spelling: dates(spelling, DAY)
        for spelling in (
            *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d.%m.%Y", "%d.%m.%y"),
            *("%-d %b %Y", "%d-%b-%y", "%B %-d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y年%-m月%-d日"),
        )
    },
    **{
        spelling: dates(spelling, 5 * HOUR)
        for spelling in (
            *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S+05:30", "%-m/%-d/%Y %-I:%M %p", "%d.%m.%Y %H:%M"),
            *("%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y"),
        )
    },
    "fractions": dates("%Y-%m-%d %H:%M:%S.%f", SECOND / 8),
    "past midnight": dates("%H:%M:%S", HOUR / 2),
    "durations": [f"{20 + count}:00:00" for count in range(12)],
    "physionet": [f"'0:{count / 360:06.3f}'" for count in range(12)],
    "months": [f"{2023 + month // 12}-{month % 12 + 1:02}-01" for month in range(9, 21)],
    "month ends": [f"{datetime(2024, month, 1) - DAY:%Y-%m-%d}" for month in range(1, 13)],
    "month names": [f"{datetime(2024, month, 1):%b %Y}" for month in range(1, 13)],
    "packed months": [f"{2023 + month // 12}{month % 12 + 1:02}" for month in range(9, 21)],
    "first of the month": [f"01/{month % 12 + 1:02}/{2023 + month // 12}" for month in range(9, 21)],
    "quarters": [f"{2020 + count // 4}-Q{count % 4 + 1}" for count in range(12)],
    "years": [str(1990 + count) for count in range(12)],
    "working days": [str(np.busday_offset("2024-01-01", count)) for count in range(16)],
    "newest first": dates("%Y-%m-%d", -7 * DAY),
    "seconds": [f"{count / 360:.6f}" for count in range(12)],
    "short decimals": [f"{count / 4 - 1:g}" for count in range(12)],
    "python floats": [str(count / 10) for count in range(12)],
    "exponents": [f"{count / 1000:.6e}" for count in range(12)],
    "with a unit": [f"{20 * count} ms" for count in range(12)],
    "unix milliseconds": [str(1_700_000_000_123 + 250 * count) for count in range(12)],
    "unix nanoseconds": [str(1_700_000_000_000_000_000 + 10**9 * count) for count in range(12)],
}


@pytest.mark.parametrize("header", ["time\tx\n", ""])
@pytest.mark.parametrize("spelling", COLUMNS)
def test_absent_rows_are_put_back_as_they_would_have_been_written(table, refill, spelling, header):
    rows = [
        f"{time}\t{7 if row in (2, 4, 5) else (-1) ** row * 1000}\n"
        for row, time in enumerate(COLUMNS[spelling])
    ]
    path = table(header + "".join(row for row in rows if not row.endswith("\t7\n")))
    assert np.flatnonzero(np.isnan(open_recording(path).read())).tolist() == [2, 4, 5]
    assert refill(path).read_text() == header + "".join(rows)


@pytest.mark.parametrize(
    ("header", "spelling", "step"),
    [("Date,Time", "%d/%m/%Y,%H:%M", 7 * HOUR), ("year,month,day", "%Y,%-m,%-d", DAY)],
)
def test_a_time_may_be_spread_over_columns(table, refill, header, spelling, step):
    rows = [f"{header},x,site\n", *(f"{time},7,north\n" for time in dates(spelling, step))]
    assert refill(table("".join(rows[:4] + rows[6:]))).read_text() == "".join(rows)


def test_a_change_of_summer_time_is_no_gap(table):
    times = ["00:00+01:00", "01:00+01:00", "03:00+02:00", "04:00+02:00"]
    assert open_recording(table("".join(f"2024-03-31T{time},1\n" for time in times))).shape == (4, 1)


@pytest.mark.parametrize(("decimals", "jitter"), [(6, 0), (3, 0), (6, 0.1)])
@pytest.mark.parametrize("share", [0.9, 0.5, 0.2])
def test_rounded_or_jittered_times_with_many_rows_gone_find_their_grid(table, rng, decimals, jitter, share):
    steps = np.union1d([0, 1999], np.flatnonzero(rng.random(2000) < share))
    times = (steps + rng.uniform(-jitter, jitter, len(steps))) / 360
    recording = open_recording(table("time_s,x\n" + "".join(f"{time:.{decimals}f},1\n" for time in times)))
    assert np.flatnonzero(recording.read()[:, 0] == 1).tolist() == steps.tolist()
    assert recording.sample_rate == pytest.approx(360, rel=1e-3)


def test_an_order_of_day_and_month_that_matters_is_asked_for(table):
    path = table("date,x\n01/01/2024,1\n02/02/2024,2\n03/04/2024,3\n04/05/2024,4\n")
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        open_recording(path)
    assert open_recording(path, ReadOptions(date_order="dmy")).shape == (5, 1)


def test_a_temperature_called_t_is_not_the_time(table):
    assert open_recording(table("T,p\n20.5,1\n21,2\n19,\n22.5,4\n")).channels == ("T", "p")


def test_row_numbers_beside_the_time_are_not_a_channel(table):
    assert open_recording(table(",time,x\n0,0.5,3\n1,1.0,1\n2,2.0,2\n3,2.5,2\n")).shape == (5, 1)
