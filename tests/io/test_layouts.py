"""Tables laid out as their publishers do, with values of our own."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snjax

pytestmark = pytest.mark.on_numpy

YEARS = np.arange(1961, 2001)
MONTHS = pd.date_range("1961", periods=480, freq="MS")
DAYS = pd.date_range("1999-11-01", periods=480)
HOURS = pd.date_range("1999-12-25", periods=480, freq="h")
X, Y = (np.random.default_rng(1).normal(5, 4, (2, 480))).round(2)
NAMES = [month.strftime("%b") for month in MONTHS[:12]]
BY_YEAR = list(zip(YEARS, X.reshape(40, 12), strict=True))


@pytest.fixture(autouse=True)
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, **choices):
        Path("in.txt").write_text(text, "utf-8")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return snjax.read("in.txt", **choices)

    return run


def lines(template, times=MONTHS):
    rows = enumerate(zip(times, X, Y, strict=False))
    return "".join(template.format(t=t, x=x, y=y, i=i) + "\n" for i, (t, x, y) in rows)


def by_year(cell, end="", rows=BY_YEAR):
    return "".join(f"{year}{''.join(map(cell.format, row))}{end.format(year)}\n" for year, row in rows)


def assert_holds(data, times, **series):
    assert data.series.values.tolist() == list(series), data.read_as
    np.testing.assert_array_equal(data.time, times)
    np.testing.assert_array_equal(data.value, [values[: len(times)] for values in series.values()])


SECONDS = MONTHS - pd.Timestamp("1899-12-30")
ONE_STATION = {
    "Bureau of Meteorology": (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,x,y,Quality\n"
        + lines("IDCJAC0010,012345,{t:%Y,%m,%d},{x},{y},Y", DAYS),
        DAYS,
    ),
    "DWD by the hour": (
        "STATIONS_ID;MESS_DATUM;  x;  y;eor\n" + lines("   44;{t:%Y%m%d%H};{x:7};{y:7};eor", HOURS),
        HOURS,
    ),
    "DWD by the month": (
        "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;x;y;eor\n" + lines("44;{t:%Y%m%d};{t:%Y%m}28;{x};{y};eor"),
        MONTHS,
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nDates (month/day/year): 11/01/1999 through 02/22/2001\nLocation: Latitude 5.5 Longitude 7.1\n"
        "-END HEADER-\nYEAR,DOY,x,y\n" + lines("{t.year},{t.day_of_year},{x},{y}", DAYS),
        DAYS,
    ),
    "a buoy": (
        "#YY  MM DD hh mm x y\n#yr  mo dy hr mn m m\n" + lines("{t:%Y %m %d %H %M} {x} {y}", HOURS),
        HOURS,
    ),
    "KNMI": (
        "# STN  LON  LAT\n# 999: 5.1 52.1\n#\n# STN,YYYYMMDD,   HH,    x,    y\n#\n"
        + lines("  999,{t:%Y%m%d},{t.hour:5},{x:5},{y:5}", HOURS),
        HOURS,
    ),
    "Berkeley Earth": (
        "% Estimated mean: 8.6 +/- 0.1\n%\n%         Monthly\n% Year, Month,  x, y\n \n"
        + lines("  {t.year} {t.month:5} {x:8} {y:8}"),
        MONTHS,
    ),
    "a header in a comment": ("# Made in 2024, by us\n#\n# year  x  y\n" + lines("  {t}  {x}  {y}", YEARS), YEARS),
    "NOAA GML": (
        "# A note\nyear,month,decimal date,x,y\n" + lines("{t.year},{t.month},{t.year}.{t:%j},{x},{y}"),
        MONTHS,
    ),
    "Canada": (
        '"Longitude (x)","Station Name","Climate ID","Date/Time","Year","Month","Day","x","y"\n'
        + lines('"-75.7","A TOWN","6100000","{t:%Y-%m-%d}","{t:%Y}","{t:%m}","{t:%d}","{x}","{y}"', DAYS),
        DAYS,
    ),
    "a table about the place above": (
        "latitude,longitude,elevation\n52.5,13.4,38.0\n\ntime,x,y\n" + lines("{t:%Y-%m-%dT%H:%M},{x},{y}", HOURS),
        HOURS,
    ),
    "USGS": (
        "# A note\nagency\tsite_no\tdatetime\tx\ty\n5s\t15s\t20d\t14n\t14n\n"
        + lines("USGS\t0164\t{t:%F}\t{x}\t{y}", DAYS),
        DAYS,
    ),
    "a logger": (
        '"TOA5","a","b","12","c"\n"TIMESTAMP","x","y"\n"TS","mm","mm"\n"","Avg","Avg"\n'
        + lines('"{t}",{x},{y}', HOURS),
        HOURS,
    ),
    "AM and PM": ("Date,Time,x,y\n" + lines("{t:%m/%d/%Y,%I:%M %p},{x},{y}", HOURS), HOURS),
    "ruled lines": ("An index (C)\n-----\n\nYear x y\n--------\n" + lines("{t} {x:9} {y:9}", YEARS), YEARS),
    "a total": ("site,date,x,y\n" + lines("A,{t:%F},{x},{y}") + "Total,,1,2\n", MONTHS),
    "units": ("Year,Month,x,y\n,,mm,mm\n" + lines("{t.year},{t.month},{x},{y}"), MONTHS),
    "day first, parts last": ("x,y,Day,Month,Year\n" + lines("{x},{y},{t:%d,%B,%Y}", DAYS), DAYS),
    "a date of any name": ("x,when,y\n" + lines("{x},{t:%d.%m.%Y},{y}", DAYS), DAYS),
    "a row count": (",Messung,x,y\n" + lines("{i},{t:%F},{x},{y}"), MONTHS),
    "R": ('"year" "x" "y"\n' + "".join(f'"{i + 1}" {t} {X[i]} {Y[i]}\n' for i, t in enumerate(YEARS)), YEARS),
    "blanks in a date": ("date x y\n" + lines("{t} {x} {y}", HOURS), HOURS),
    "date and clock": ("Datum;Uhrzeit;x;y\n" + lines("{t:%d.%m.%Y;%H:%M};{x};{y}", HOURS), HOURS),
    "blanks and decimal commas": ("Jahr x y\n" + lines("{t} {x} {y}", YEARS).replace(".", ","), YEARS),
    "winters": (
        "winter,x,y\n" + "".join(f"{t}/{(t + 1) % 100:02},{X[i]},{Y[i]}\n" for i, t in enumerate(YEARS)),
        YEARS,
    ),
    "serial dates": ("Date,x,y\n" + lines("{t.days},{x},{y}", SECONDS), MONTHS),
    "years last": ("x,y,Jahr\n" + lines("{x},{y},{t}", YEARS), YEARS),
    "years across": (
        '"Source","Ours",\n\n"Name","Code",' + ",".join(map(str, YEARS)) + ",\n"
        f"x,A,{','.join(map(str, X[:40]))},\ny,B,{','.join(map(str, Y[:40]))},\nTotal,{',9' * 40},\n",
        YEARS,
    ),
}


@pytest.mark.parametrize("layout", ONE_STATION)
def test_time_and_series_are_found(read, layout):
    text, times = ONE_STATION[layout]
    assert_holds(read(text), times, x=X, y=Y)


GISS_HEAD = "Year " + "    ".join(NAMES) + "  J-D  Year\n"
MONTHLY = {
    "GISTEMP": "Land-Ocean: Global Means\nYear," + ",".join(NAMES) + ",J-D\n" + by_year(",{}", ",***"),
    "GISTEMP as text": "   Index in 0.01 degrees   base period: 1951-1980\n\n"
    + "".join(
        f"{'AnnMean':>70}\n{GISS_HEAD}{by_year('{:7}', ' ****  {}', part)}\n" for part in (BY_YEAR[:20], BY_YEAR[20:])
    )
    + GISS_HEAD
    + "\nDivide by 100.\nExample      --      Table Value :      40\n",
    "PSL": " 1961 2000\n" + by_year("{:8.2f}") + "  -99.99\n  An index\n 1981 to 2010 base\n",
    "Met Office": "Areal series, starting in 1961\nLast updated 01-Jan-2001 09:00\nyear "
    + " ".join(NAMES).lower()
    + " ann\n"
    + by_year("{:7}", "    9.1"),
    "numbered": "year," + ",".join(map(str, range(1, 13))) + "\n" + by_year(",{}"),
}


@pytest.mark.parametrize("layout", MONTHLY)
def test_twelve_columns_are_one_series_on_request(read, layout):
    assert_holds(read(MONTHLY[layout], monthly=True), MONTHS, value=X)
    apart = read(MONTHLY[layout])
    np.testing.assert_array_equal(apart.value[:12], X.reshape(40, 12).T)
    assert "--monthly" in apart.read_as


def test_an_empty_cell_between_blanks_keeps_its_column(read):
    text = "year      x      y\n" + lines("{t} {x:6} {y:6}", YEARS)
    holed = np.where(YEARS == 1970, np.nan, X[:40])
    assert_holds(read(text.replace(f"1970 {X[9]:6}", "1970       ")), YEARS, x=holed, y=Y)
    with pytest.raises(ValueError, match="line 11 has 2 cells"):
        read("year x y\n" + lines("{t} {x} {y}", YEARS).replace(f"1970 {X[9]}", "1970"))


def test_a_met_office_station(read):
    rows = lines("   {t.year}  {t.month:2} {x:7} {y:7}").splitlines()
    rows[0], rows[-1] = rows[0][:-7] + "    ---", rows[-1] + "*  Provisional"
    top = "A town\nLocation 5078E 1767N, Lat 51.4 Lon -0.4, 25m amsl\n   yyyy  mm   x    y\n      degC    mm\n"
    assert_holds(read(top + "\n".join(rows) + "\nSite closed\n"), MONTHS, x=X, y=np.r_[np.nan, Y[1:]])


@pytest.mark.parametrize(("key", "a", "b"), [("station", "Hill", "Coast"), ("STATIONS_ID", 3, 44), ("where", "p", "q")])
@pytest.mark.parametrize("overlap", [40, 5])
def test_a_long_table_is_never_spliced(read, key, a, b, overlap):
    late = YEARS + 40 - overlap
    text = f"{key},lat,year,v\n" + lines(f"{a},50.5,{{t}},{{x}}", YEARS) + lines(f"{b},60.5,{{t}},{{y}}", late)
    gap = np.full(40 - overlap, np.nan)
    assert_holds(read(text), np.union1d(YEARS, late), **{str(a): np.r_[X[:40], gap], str(b): np.r_[gap, Y[:40]]})


def test_stations_that_follow_each_other_and_several_values(read):
    text = "site,year,x,y\n" + lines("A,{t},{x},{y}", YEARS) + lines("B,{t},{x},{y}", YEARS + 40)
    assert read(text).series.values.tolist() == ["A x", "A y", "B x", "B y"]
    assert_holds(read(text, series="none", var="y"), np.r_[YEARS, YEARS + 40], y=np.r_[Y[:40], Y[:40]])
    assert "--series 'k'" in read(text.replace("site", "k")).read_as


def test_two_tables_under_one_header(read):
    text = "% Year, v\n" + lines("{t} {x}", YEARS) + "% By another method\n% Year, v\n" + lines("{t} {y}", YEARS)
    assert_holds(read(text), YEARS, **{"table 1": X, "table 2": Y})


ACROSS = "k," + ",".join(map(str, YEARS)) + "\n" + by_year(",{}", rows=[(1900 + i, X[i : i + 40]) for i in range(9)])


@pytest.mark.parametrize(
    ("text", "flag", "choices", "first"),
    [
        ("k,year,v\n" + lines("1,{t},{x}", YEARS) + lines("2,{t},{y}", YEARS + 35), "--series 'k'", {"series": "k"}, X),
        ("a,b,v\n" + lines("{t.year},{t.month},{x}"), "--dim", {"dim": "a,b"}, X),
        ("a,b,v\n" + lines("{t:%F},2001-01-{t.month:02},{x}", MONTHS[:40]), "--dim", {"dim": "a"}, X),
        (ACROSS, "--series 'k'", {"series": "k"}, X),
        ("date,v\n" + lines("01/02/{t},{x}", YEARS), "--date-format", {"date_format": "%d/%m/%Y"}, X),
        ("year;v\n1961;567\n" + lines("{t};1.234", YEARS[1:]), "--decimal", {"decimal": ","}, [567] + [1234] * 39),
        ("year,v\n" + lines("{t},{x}", YEARS) + "2001,lost\n", "--missing", {"missing": "lost"}, X),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_flag_that_settles_it(read, text, flag, choices, first):
    with pytest.raises(ValueError, match=flag):
        read(text)
    np.testing.assert_array_equal(read(text, **choices).value[0, :40], first[:40])


def column(read, values, cell, **choices):
    cells = [cell if i % 8 == 3 else str(value) for i, value in enumerate(values[:40])]
    data = read("year;v\n" + "".join(f"{t};{c}\n" for t, c in zip(YEARS, cells, strict=True)), **choices)
    np.testing.assert_array_equal(np.delete(data.value[0], np.s_[3::8]), np.delete(values[:40], np.s_[3::8]))
    return data.value.values[0, 3], data.read_as


RAIN = (40 * abs(X)).round(1)


@pytest.mark.parametrize(
    ("values", "cell", "meant"),
    [
        *((X, code, np.nan) for code in ["***", "---", "-99.9", "99.99", "9999.9", "-32768", "#DIV/0!", "1e+20"]),
        (RAIN, "-99.9", np.nan),
        (RAIN, "999.9", np.nan),
        (RAIN, "T", 0),
        (X, "(1.5)", -1.5),
    ],
)
def test_a_code_is_read_and_reported(read, values, cell, meant):
    value, said = column(read, values, cell)
    np.testing.assert_equal(value, meant)
    assert cell in said


def test_a_code_among_the_values_is_a_value_and_flags_decide(read):
    assert column(read, X, "1.5-")[0] == -1.5
    value, said = column(read, (1000 + X).round(1), "999.9")
    assert (value, "--missing=999.9" in said) == (999.9, True)
    assert np.isnan(column(read, (1000 + X).round(1), "999.9", missing=999.9)[0])
    assert column(read, X, "-999", not_missing=-999)[0] == -999


def test_a_header_over_two_lines_names_no_column_wrongly(read):
    top = "#               decimal   monthly\n#                date     mean of days\n"
    data = read(top + lines(" {t.year} {t.month:3} {x:12} {y:9}"))
    assert_holds(data, MONTHS, **{"column 3": X, "column 4": Y})


def test_a_temperature_is_no_time(read):
    assert read("T,rh\n" + lines("{x},{y}")).series.values.tolist() == ["T", "rh"]
