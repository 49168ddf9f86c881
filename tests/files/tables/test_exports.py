"""Tables in the layouts of loggers, weather services and oscilloscopes. All the numbers are made up."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bregflow.errors import InputError
from bregflow.files import ReadOptions, open_recording

HOUR = timedelta(hours=1)
START = datetime(2023, 12, 30, 20)
# Rows 27 to 29 are around midnight on New Year's Eve.
COUNT, ABSENT = 60, [9, 27, 28, 29]


def level(row):
    return 7 if row in ABSENT else (-1) ** row * (1000 + row)


def check(table, refill, above, rows, below="", absent=ABSENT, **options):
    """Without its absent rows the table reads as the levels, and it is written back whole."""
    path = table(above + "".join(f"{row}\n" for n, row in enumerate(rows) if n not in absent) + below)
    recording = open_recording(path, ReadOptions(**options))
    expected = [np.nan if row in absent else level(row) for row in range(len(rows))]
    assert_array_equal(recording.read()[:, -1], expected)
    assert refill(path, **options).read_text() == above + "".join(f"{row}\n" for row in rows) + below
    return recording


def timed(spelling, step=HOUR):
    return [f"{START + row * step:{spelling}}".format(level(row)) for row in range(COUNT)]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Year,DOY,HHMM", "%Y,%j,%H%M"),
        ("Year,Day,Hour", "%Y,%-j,%-H"),
        ("YEAR,MO,DY,HR", "%Y,%-m,%-d,%-H"),
        ("day,month,year,hour,minute", "%d,%m,%Y,%H,%M"),
        ("yy,mm,dd,hh", "%y,%m,%d,%H"),
        ("year,month,day,hour", "%Y.0,%-m,%-d,%-H"),
        ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M"),
        ("Year,Month,Day,Time", "%Y,%b,%d,%H%M"),
        ("Year,DOY,Time", "%Y,%-j,%H:%M:%S"),
        ("Year,DOY,MST", "%Y,%-j,%-H%M"),
        ("año,mes,día,hora", "%Y,%-m,%-d,%-H"),
        ("date,hour", "%Y-%m-%d,%-H"),
        ("Date,HE", "%m/%d/%Y,%-H"),
        ("Date,Time", "%d.%m.%Y,%H%M%S"),
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Time", "%m/%d/%Y,%-I %p"),
        ("Data,Hora UTC", "%Y/%m/%d,%H%M UTC"),
        ("YYYYMMDD,HH", "%Y%m%d,%-H"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
        *(
            ("time", spelling)
            for spelling in (
                *("%Y%m%d:%H%M", "%Y%m%d_%H%M%S", "%Y%m%d-%H%M", "%Y%m%d %H", "%Y%m%d%H:%M", "%Y-%jT%H:%M"),
                *("%Y-%m-%d %H%M", "%Y-%m-%d_%H-%M-%S", "%d%b%Y:%H:%M:%S", "%d.%m.%Y %H.%M.%S"),
                *("%d/%m/%Y %Hh%M", "%d.%m.%Y %H:%M Uhr", "%Y-%m-%d %H:%M UTC+1", "%Y-%m-%d %H:%M AKST"),
                *("%Y-%m-%d %H:%M:%S +0100 CET", "%Y-%m-%dT%H:%M+01:00[Europe/Paris]"),
            )
        ),
    ],
)
def test_a_time_may_be_packed_or_spread_over_columns(table, refill, header, spelling):
    rows = timed(spelling + ",{}")
    rows = [row.replace(".0,", ",") if n in ABSENT else row for n, row in enumerate(rows)]
    assert check(table, refill, f"{header},x\n", rows).channels == ("x",)


@pytest.mark.parametrize(
    "spelling", ["%Y %m %d %H {}", "%Y %j %-m %-d %-H %-M {}", "7 %Y %-j %H%M {}", "7 %Y%m%d %H%M {}"]
)
def test_a_time_over_columns_needs_no_header(table, refill, spelling):
    path = table("".join(f"{row}\n" for n, row in enumerate(timed(spelling)) if n not in ABSENT))
    assert np.flatnonzero(np.isnan(open_recording(path).read()[:, -1])).tolist() == ABSENT


@pytest.mark.parametrize("spelling", ["%Y%m%d,{hour}", "%m/%d/%Y,{hour:02}:00", "%Y,%j,{hour}00"])
def test_hours_may_run_from_1_to_24(table, refill, spelling):
    starts = [START + (row - 1) * HOUR for row in range(COUNT)]
    rows = [f"{time:{spelling}},{level(n)}".format(hour=time.hour + 1) for n, time in enumerate(starts)]
    check(table, refill, "date,time,x\n" if spelling.count(",") == 1 else "year,doy,hhmm,x\n", rows)


def test_an_hour_may_have_decimals(table, refill):
    times = [START + row * HOUR / 2 for row in range(COUNT)]
    rows = [f"{time:%Y,%j},{time.hour + time.minute / 60},{level(n)}" for n, time in enumerate(times)]
    check(table, refill, "Year,DoY,Hour,x\n", rows)


@pytest.mark.parametrize(("header", "spelling"), [("time", "%H%M"), ("hour,minute,second", "%-H,%-M,%-S")])
def test_a_clock_alone_may_be_packed_or_spread(table, refill, header, spelling):
    check(table, refill, f"{header},x\n", timed(spelling + ",{}", HOUR / 12))


def test_stations_side_by_side_in_time_are_not_taken_for_hours(table):
    rows = "".join(f"2024-01-{day:02},{site},{day * site}.5\n" for day in range(1, 20) for site in (1, 2, 3))
    with pytest.raises(InputError, match=r"line 3.*repeated"):
        open_recording(table(f"date,site,x\n{rows}"))


AROUND = {
    "legend": ("time,x\n", "\nx: level at 2 m (0 = dry, 90 = wet)\nFlags: 1, 2, 3\n\n(c) 2001-2025\n"),
    "long legend": ("time,x\n", "".join(f"Code {n}: sensor {n} of 80, at {n}.5 m\n" for n in range(80))),
    "statistics": ("time,x\n", "Min,-1059\nMax,1058\nStd. dev.,12.5\nRows,56\n"),
    "signature": ("time,x\n", "Exported 2024-01-05 12:00, version 2.1\n"),
    "second table": ("time,x\n", "\nday,most\n2023-12-30,5\n2023-12-31,6\n"),
    "table of details": ("lat,lon,height\n52.5,13.4,38\n\ntime,x\n", ""),
    "list of months": ("Latitude: 45.0\nmonth,year\n1,2005\n2,2019\ntime,x\n", "\nx: level (m)\n"),
    "units": ("time,x\nyyyy-mm-dd hh:mm,W/m2\n", ""),
    "ratio": ("time,x\nUTC,1\n", ""),
    "processing": ('"TOA5","site","CR6"\n"time","x"\n"TS","Deg C"\n"","Avg"\n', ""),
    "widths": ("# survey\ntime,x\n20d,14n\n", ""),
    "rule": ("time,x\n----------,-----\n", "==========\n"),
    "commented": ("# x : level\n# time,x\n#\n", ""),
    "commented units": ("#time,x\n#UTC,m/s\n", ""),
}


@pytest.mark.parametrize("form", AROUND)
def test_text_around_a_table_is_kept(table, refill, form):
    above, below = AROUND[form]
    assert check(table, refill, above, timed("%Y-%m-%d %H:%M,{}"), below).channels == ("x",)


@pytest.mark.parametrize(
    "event",
    [
        "2023-12-31 23:17:41,,Logged",
        "2023-12-31 23:30:00,,Logged",
        "2023-12-31 23:17:41,,",
        "2023-12-31 23:17:41,Battery low,",
    ],
)
def test_an_event_is_no_sample_and_keeps_its_place_in_time(table, refill, event):
    rows = [f"{row}\n" for row in timed("%Y-%m-%d %H:%M:%S,{},")]
    present = [row for n, row in enumerate(rows) if n not in ABSENT]
    first, last = "2023-12-30 19:02:10,,Started\n", "2024-01-02 07:58:00,,Stopped\n"
    path = table("".join(["time,x,event\n", first, *present[:26], f"{event}\n", *present[26:], last]))
    assert open_recording(path).shape == (COUNT, 1)
    written = refill(path).read_text().splitlines(True)
    assert sorted(written[1:]) == sorted([first, *rows, f"{event}\n", last])
    assert written[1:] == sorted(written[1:])


@pytest.mark.parametrize(
    "remark",
    [
        "Power failure",
        "Restart at 12:00,",
        "2024-01-01 12:10,Battery,low",
        "time,x",
        "-- paused, 2 h, by 3 --",
    ],
)
def test_a_remark_between_rows_is_kept(table, refill, remark):
    rows = timed("%Y-%m-%d %H:%M,{}")
    rows[40] += f"\n{remark}"
    assert "no samples: 39" in " ".join(check(table, refill, "time,x\n", rows).notes)


def test_an_empty_row_on_the_grid_is_a_sample_whatever_its_remark(table):
    rows = [f"{row},," + "cleaned" * (row % 2) if row % 2 else f"{row},{row}," for row in range(21)]
    assert open_recording(table("\n".join(["t,x,note", *rows]))).shape == (21, 1)


@pytest.mark.parametrize("count", [8, 200])
@pytest.mark.parametrize("third", ["", "Points"])
def test_settings_beside_the_first_rows_are_no_channel(table, refill, count, third):
    settings = ["Record Length,200", "Sample Interval,4e-03", ",", "Source,CH1", "Scale,0.5", "Offset,0"]
    left = [*(f"{pair},{third}" for pair in settings), *[",,"] * (count + 30)]
    rows = [f"{left[row]},{row * 0.004:.3f},{level(row)}," for row in range(count + 30)]
    assert check(table, refill, "", rows).channels == ("5",)


def test_start_and_increment_above_a_sequence_are_no_rows(table):
    rows = "".join(f"{row},{level(row)},\n" for row in range(COUNT) if row not in ABSENT)
    recording = open_recording(table(f"X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-6\n{rows}"))
    assert (recording.shape, recording.channels) == ((COUNT, 1), ("CH1",))


@pytest.mark.parametrize(
    ("name", "jumps"), [("RECORD", False), ("Rec No", True), ("Scan", True), ("q", False)]
)
def test_a_record_counter_is_no_channel(table, refill, name, jumps):
    rows = [(n, row) for n, row in enumerate(timed("%Y-%m-%d %H:%M,{}")) if n not in ABSENT]
    text = "".join(f"{row},{500 + (n if jumps else count)}\n" for count, (n, row) in enumerate(rows))
    path = table(f"time,x,{name}\n{text}")
    assert open_recording(path).channels == open_recording(refill(path)).channels == ("x",)


def test_a_header_may_start_with_a_bare_number_sign(table, refill):
    text = "Pond,,,\n#,t,x,event\n1,0,5,\n2,1,3,\n3,3,4,\n4,4,1,\n5,4.2,,Stopped\n"
    assert open_recording(table(text)).channels == ("x",)
    assert open_recording(refill(table(text))).read()[:, 0].tolist() == [5, 3, 7, 4, 1]


def test_a_margin_below_a_title_is_no_missing_sample(table):
    assert open_recording(table("Report,,\n,,\n5,2,3\n4,5,6\n1,1,1\n7,2,2\n")).shape == (4, 3)


def test_a_station_number_is_repeated_as_written_and_a_serial_number_is_not(table, refill):
    rows = [f"007,{row},1{',123456' * (row == 0)}" for row in range(20) if row != 5]
    out = refill(table("\n".join(["site,t,x,serial", *rows, ""])))
    assert out.read_text().splitlines()[5:7] == ["007,4,1", "007,5,7,"]


def local_rows(zone, start, spelling, step=HOUR, count=COUNT):
    times = [(datetime(*start, tzinfo=UTC) + row * step).astimezone(ZoneInfo(zone)) for row in range(count)]
    return [f"{time:{spelling}},{level(row)}" for row, time in enumerate(times)]


CHANGES = [
    *(("Europe/Berlin", (2024, 3, 30, 10)), ("Europe/Berlin", (2024, 10, 26, 10))),
    *(("Europe/London", (2023, 3, 25, 10)), ("Europe/Athens", (2023, 10, 28, 10))),
    *(("America/Denver", (2021, 3, 13, 18)), ("America/New_York", (2005, 10, 29, 15))),
    ("Australia/Sydney", (2024, 4, 6, 1)),
]


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize(
    ("spelling", "step"),
    [
        ("%F %R", HOUR),
        ("%F %R", -HOUR),
        ("%F %R", HOUR / 3),
        ("%F %R %Z", HOUR / 3),
        ("%m/%d/%Y,%R,%Z", HOUR),
    ],
)
def test_a_change_of_daylight_saving_is_no_gap(table, refill, zone, start, spelling, step):
    start = (datetime(*start) + (step < HOUR * 0) * 30 * HOUR).timetuple()[:4]
    header = "date,time,zone,x\n" if "," in spelling else "time,x\n"
    recording = check(table, refill, header, local_rows(zone, start, spelling, step))
    assert ("daylight saving" in " ".join(recording.notes)) == ("%Z" not in spelling)


@pytest.mark.parametrize("start", [(2024, 3, 29, 21), (2024, 10, 25, 21)])
@pytest.mark.parametrize(
    ("spelling", "options"), [(" %Z", {}), (" Europe/Rome", {}), ("", {"time_zone": "CET"})]
)
def test_rows_absent_across_a_change_get_the_times_that_existed(table, refill, start, spelling, options):
    check(table, refill, "time,x\n", local_rows("Europe/Rome", start, f"%F %R{spelling}"), **options)


def test_zone_names_may_be_german(table, refill):
    rows = local_rows("Europe/Berlin", (2024, 3, 29, 21), "%F %R %Z")
    check(table, refill, "time,x\n", [row.replace("CEST", "MESZ").replace("CET", "MEZ") for row in rows])


@pytest.mark.parametrize(("header", "options"), [("time (UTC)", {}), ("time", {"time_zone": "UTC"})])
def test_a_clock_without_daylight_saving_has_a_gap_at_that_hour(table, refill, header, options):
    check(table, refill, f"{header},x\n", local_rows("UTC", (2024, 3, 30, 17), "%F %R"), **options)


def test_a_longer_gap_over_a_change_is_filled_and_mentioned(table, refill):
    recording = check(table, refill, "time,x\n", local_rows("UTC", (2024, 3, 29, 22), "%F %R"))
    assert "--time-zone" in recording.notes[-1]


def test_a_year_of_universal_time_with_random_gaps_is_not_taken_for_local(table, rng):
    kept = rng.random(8000) > 0.05
    kept[[0, -1, 2161, 2163]], kept[2162] = True, False  # 02:00 on the last Sunday of March
    times = np.datetime64("2024-01-01T00:00") + np.flatnonzero(kept) * np.timedelta64(1, "h")
    recording = open_recording(table("time,x\n" + "".join(f"{time},1\n" for time in times)))
    assert_array_equal(recording.read()[:, 0] == 1, kept)


@pytest.mark.parametrize(
    ("row", "error"), [(0, -2), (0, 366), (1, -365), (30, 31), (30, -2), (58, 366), (59, 2), (59, -365)]
)
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%Y%m%d%H", "%Y-%m-%d,%-H"])
def test_one_mistyped_date_is_named_by_its_line(table, row, error, spelling):
    times = [START + n * HOUR + timedelta(days=error * (n == row)) for n in range(COUNT)]
    header = "date,hour,x\n" if "," in spelling else "when,x\n"
    with pytest.raises(InputError, match=f"line {row + 2}:"):
        open_recording(
            table(header + "".join(f"{time:{spelling}},{n % 7}\n" for n, time in enumerate(times)))
        )


def test_a_true_long_gap_can_be_allowed(table):
    path = table("t,x\n0,1\n1,2\n2,1\n3,5\n500,3\n")
    with pytest.raises(InputError, match="--max-gap 496"):
        open_recording(path)
    assert open_recording(path, ReadOptions(max_gap=496)).shape == (501, 1)


@pytest.mark.parametrize("header", ["meter,x\n", "T,x\n", ""])
def test_a_column_that_merely_rises_is_a_channel(table, rng, header):
    rows = "".join(f"{total},{n % 5}.5\n" for n, total in enumerate(100 + rng.integers(1, 4, 60).cumsum()))
    assert open_recording(table(header + rows)).shape == (60, 2)


@pytest.mark.parametrize(
    ("header", "start", "step"), [("depth,x\n", 5, 1), ("", 0, 1), ("", 3, 0.25), ("u,x\n", 0, 20)]
)
def test_an_axis_may_have_half_its_rows_absent(table, rng, header, start, step):
    kept = np.union1d([0, 199], rng.choice(200, 100))
    assert open_recording(table(header + "".join(f"{start + n * step},{n % 5}.5\n" for n in kept))).shape == (
        200,
        1,
    )


@pytest.mark.parametrize("mark", ["-9999", "-999", "-99.99", "9999", "-32768", "9.9e+37", "-999.25"])
def test_a_marker_far_outside_the_rest_is_missing_and_said_so(table, refill, mark):
    path = table(f"t,x\n0,-10\n1,{mark}\n2,30\n")
    assert refill(path).read_text() == "t,x\n0,-10\n1,7.00\n2,30\n"
    assert np.isnan(open_recording(path).read()[1, 0])
    assert f"--missing {mark}" in open_recording(path).notes[-1]
    assert open_recording(path, ReadOptions(missing=("none",))).read()[1, 0] == float(mark)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ((1010, 999, 1012), False),
        ((-80, -99, 40), False),
        ((0, 999, 350), True),
        ((3, -555, 4, 5, -555), True),
    ],
)
def test_a_value_that_could_be_measured_is_kept(table, values, said):
    recording = open_recording(table("x\n" + "".join(f"{value}\n" for value in values)))
    assert (tuple(recording.read()[:, 0]), f"--missing {values[1]}" in recording.notes[-1]) == (values, said)


@pytest.mark.parametrize("shape", [(40, 12), (6, 12), (100, 12), (30, 30)])
@pytest.mark.parametrize("scales", ["alike", "mixed", "rising"])
def test_unlike_columns_without_a_header_are_series(tmp_path, rng, shape, scales):
    rows, columns = np.indices(shape)
    scale = {"alike": 1, "mixed": 1000 ** (columns % 2), "rising": (columns + 1) ** 3}[scales]
    values = scale * (2 + np.sin(rows / 9 + rng.uniform(0, 6, shape[1])))
    np.savetxt(tmp_path / "in.txt", values)
    assert_array_equal(open_recording(tmp_path / "in.txt").read(), values)


@pytest.mark.parametrize(("shape", "said"), [((20, 30), "an image of 20 × 30"), ((2, 90), "one in each row")])
def test_a_table_that_is_not_read_by_columns_says_so(tmp_path, shape, said):
    rows, columns = np.indices(shape)
    np.savetxt(tmp_path / "in.txt", np.sin(rows / 9 + 1) * np.cos(columns / 3))
    summary = open_recording(tmp_path / "in.txt").notes[0]
    assert said in summary and "--layout" in summary


@pytest.mark.parametrize("gap", ["A,,fault", "A,,ok", "B,NaN,fault"])
def test_rows_without_their_measurement_are_not_the_header_of_another_table(table, gap):
    rows = [gap if row in (10, 11, 30) else f"A,{level(row)},ok" for row in range(COUNT)]
    values = open_recording(table("\n".join(["site,v,status", *rows, ""]))).read()[:, 0]
    assert np.isnan(values).nonzero()[0].tolist() == [10, 11, 30]
    assert len(values) == COUNT


def test_a_second_table_is_pointed_out_and_can_be_picked(table):
    rows = timed("%Y-%m-%d %H:%M,{}")
    path = table("\n".join(["time,v", *rows[:40], "", "Logger restarted", "Time,Value", *rows[40:], ""]))
    assert any("20 lines with numbers, from line 45," in note for note in open_recording(path).notes)
    assert open_recording(path, ReadOptions(header=44)).read()[:, 0].tolist() == [*map(level, range(40, 60))]


def test_a_minimum_beside_the_hour_is_not_the_minute(table, refill):
    rows = [
        f"{START + row * HOUR:%Y-%m-%d,%H},{7 if row in ABSENT else 500 * (row % 11)},{level(row)}"
        for row in range(COUNT)
    ]
    assert check(table, refill, "date,hour,min,max\n", rows).channels == ("min", "max")


@pytest.mark.parametrize(("mark", "low", "high"), [(-999, -450, 450), (-99.9, -44, 22)])
def test_a_repeated_marker_near_the_data_is_kept_and_pointed_out(table, mark, low, high):
    values = [*np.linspace(low, high, 20)[::-1], mark, 3, mark]
    recording = open_recording(table("\n".join(["v", *map(str, values), ""])))
    assert_array_equal(recording.read()[:, 0], values)
    assert f"give --missing {mark}" in recording.notes[-1]


@pytest.mark.parametrize("spelling", ["{}.0", '"{:,}"'])
def test_a_second_packed_time_is_no_channel_however_it_is_spelt(table, spelling):
    rows = (f"{202306140000 + 100 * h},{spelling.format(202306140100 + 100 * h)},{h % 3}.5" for h in range(9))
    assert open_recording(table("START,END,TA\n" + "\n".join(rows))).channels == ("TA",)


@pytest.mark.parametrize("label", ["{}", '"{}"', "{}-01-01", "1/1/{}"])
def test_times_along_the_header_make_each_row_a_series(table, refill, label):
    header = "Source,Made up\n\nCountry,Code," + ",".join(map(label.format, range(2000, 2009)))
    path = table(
        f"{header}\nAland,AL,,1,2,3,,5,6,7,\nBland,BL,,80,70,60,,-9999,30,20,\nCland,CL,,1,1,1,,1,1,1,\n"
    )
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read()[:, 1], [80, 70, 60, np.nan, np.nan, 30, 20])
    assert "2004" in recording.source.time_of(3)
    filled = refill(path, 4).read_text()
    assert filled.startswith(header)
    assert re.search(r"Aland,AL,,1,2,3,4(\.0*)?,5,6,7,\n", filled)
    assert open_recording(path, ReadOptions(layout="columns")).shape[0] == 3


def test_a_multiple_in_only_some_cells_is_refused(table):
    assert open_recording(table("t,R\n0,1.5k\n1,0\n2,2k\n3,3k\n")).read()[:, 0].tolist() == [1.5, 0, 2, 3]
    with pytest.raises(InputError, match="line 3, column R: '980' lacks the 'k'"):
        open_recording(table("t,R\n0,1.5k\n1,980\n2,2k\n3,3k\n"))


@pytest.mark.parametrize("spelling", ["Jun 14 0{}:00:00", "14-Jun 0{}:00:00.5"])
def test_an_hour_is_not_taken_for_the_year(table, spelling):
    with pytest.raises(InputError, match=r"line 2: .* has no year"):
        open_recording(table("time,v\n" + "".join(f"{spelling.format(hour)},1.5\n" for hour in range(5))))
