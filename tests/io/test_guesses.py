"""A guess is checked, and said."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import rankdata

import snjax
from snjax._cli.summary import as_text
from snjax._io.reading import Reading
from snjax._io.table import parser
from snjax._io.table.dates_in_names import dates_in
from snjax._io.table.layout import find_table
from snjax._io.table.text import read_text

pytestmark = pytest.mark.on_numpy

MONTHS = pd.date_range("1991-01-01", periods=36, freq="MS")
VALUES = np.arange(36) % 7 + 0.5


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(lines, **choices):
    Path("in.txt").write_text("".join(f"{line}\n" for line in lines))
    return snjax.read("in.txt", **choices)


def assert_is_the_record(data):
    np.testing.assert_array_equal(data.time, MONTHS)
    np.testing.assert_array_equal(data.value, [VALUES])


@pytest.mark.parametrize(
    ("names", "dates"),
    [
        (["chirps-v2.0.1981.01.1", "chirps-v2.0.1981.01.3"], ["1981-01-01", "1981-01-21"]),
        (["ndvi_2001_10m", "ndvi_2002_10m"], ["2001", "2002"]),
        (["cover_2001_v03", "cover_2002_v03"], ["2001", "2002"]),
        (["MOD13.A2001017.h18v04.061", "MOD13.A2001033.h18v04.061"], ["2001-01-17", "2001-02-02"]),
        (["ref1990_rain_2001-07", "ref1990_rain_2001-08"], ["2001-07", "2001-08"]),
        (["rain_Nov_2001", "rain_Dec_2001"], ["2001-11", "2001-12"]),
        (["t_30.06.2001", "t_01.07.2001"], ["2001-06-30", "2001-07-01"]),
    ],
)
def test_dates_in_names(names, dates):
    np.testing.assert_array_equal(dates_in(names), np.array(dates, "M8[s]"))


@pytest.mark.parametrize("prose", ["Temperatures of Hill", "# Source: Met Office"])
def test_prose_is_no_header(prose):
    data = read([prose, *(f"{1950 + i} {value} {-value}" for i, value in enumerate(VALUES))])
    assert data.series.values.tolist() == ["column 2", "column 3"]
    assert data.time[0] == 1950


def test_a_line_of_column_widths_is_no_header():
    data = read(["datetime\tflow", "20d\t14n", *(f"{day:%F}\t{x}" for day, x in zip(MONTHS, VALUES, strict=True))])
    assert_is_the_record(data)
    assert data.series == "flow"


def test_aligned_rows_may_lack_their_last_field():
    rows = [f"{1950 + i}  {x:5.1f}" + f"  {-x:5.1f}" * (i > 20) for i, x in enumerate(VALUES)]
    data = read(["year   rain    sun", *rows])
    np.testing.assert_array_equal(data.value, [VALUES, np.where(np.arange(36) > 20, -VALUES, np.nan)])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_count_from_1970(unit):
    counts = MONTHS.values.astype(f"M8[{unit}]").astype("int64")
    assert_is_the_record(read(["time,a", *(f"{n},{x}" for n, x in zip(counts, VALUES, strict=True))]))


def test_rows_that_an_identifier_dates_are_not_left_in_their_order(rng):
    rows = [f"LC08_044034_{MONTHS[i]:%Y%m%d},{VALUES[i]}" for i in rng.permutation(36)]
    with pytest.warns(UserWarning, match="dated by 'scene'"):
        assert_is_the_record(read(["scene,ndvi", *rows]).sortby("time"))


def test_a_year_glued_to_a_station():
    rows = [
        f"{station}{1950 + i} {x + k}" for k, station in enumerate(["010102", "010103"]) for i, x in enumerate(VALUES)
    ]
    with pytest.warns(UserWarning, match="station 010102 and the year 1950"):
        data = read(rows)
    np.testing.assert_array_equal(data.value, [VALUES, VALUES + 1])


@pytest.mark.filterwarnings("ignore:.*taken for the station")
@pytest.mark.parametrize("start", ["USH0{} {}", "USW0{}{}TAVG"])
def test_unnamed_months_follow_the_year(start, rng):
    values = rng.standard_normal((2, 30, 12)).round(2)
    rows = [" ".join([start.format(k, 1950 + i), *map(str, values[k, i])]) for k in range(2) for i in range(30)]
    np.testing.assert_array_equal(read(rows, monthly=True).value, values.reshape(2, -1))


@pytest.mark.parametrize("header", [True, False])
def test_days_across_the_columns(header, rng):
    days = pd.date_range("2000", "2001-12-31")
    flow = pd.Series(rng.random(len(days)).round(3), [days.year.rename("YEAR"), days.month.rename("MONTH"), days.day])
    flow.unstack().add_prefix("FLOW").to_csv("in.csv", header=header)
    data = snjax.read("in.csv")
    np.testing.assert_array_equal(data.time, days)
    np.testing.assert_array_equal(data.value, [flow])


def test_a_variable_of_dates():
    xr.Dataset({"a": ("record", VALUES), "date": ("record", MONTHS.strftime("%Y%m%d").astype(int))}).to_netcdf("in.nc")
    data = snjax.read("in.nc")
    assert list(data) == ["a"]
    assert "date" in data.coords


@pytest.mark.parametrize("other", ["ST. GALLEN", "St Gallen", "St.\u00a0Gallen"])
def test_one_station_under_two_spellings(other):
    rows = [f"{'St. Gallen' if i < 20 else other},{MONTHS[i]:%F},{VALUES[i]}" for i in range(36)]
    rows += [f"Bern,{MONTHS[i]:%F},{-VALUES[i]}" for i in range(36)]
    with pytest.warns(UserWarning, match="taken for one station"):
        data = read(["station,date,t", *rows])
    assert_is_the_record(data.sel(series=["St. Gallen"]))


def test_spellings_that_share_dates_are_two_stations():
    rows = [f"{name},{MONTHS[i]:%F},{VALUES[i]}" for name in ("a", "A") for i in range(36)]
    assert read(["station,date,t", *rows]).sizes["series"] == 2


def test_a_second_code_for_gaps_in_a_grid():
    values = np.r_[VALUES[:-2], -999, np.nan]
    xr.Dataset({"a": ("time", values)}, {"time": MONTHS}).to_netcdf("in.nc", encoding={"a": {"_FillValue": 1e20}})
    with pytest.warns(UserWarning, match="-999 in a is taken to mark a gap"):
        assert snjax.read("in.nc").a.count() == 34
    assert snjax.read("in.nc", not_missing=-999).a.count() == 35


def test_a_folder_with_a_table_for_each_station():
    Path("all").mkdir()
    Path("all/README.txt").write_text("Rain at two stations.")
    rain = pd.Series(VALUES, MONTHS.rename("date"), name="rain")
    rain.to_csv("all/Hill.csv")
    rain[5:].to_csv("all/Coast.csv")
    expected = [VALUES, np.where(np.arange(36) < 5, np.nan, VALUES)]
    for files in ("all", "all/*.csv"):
        np.testing.assert_array_equal(snjax.read(files).value.sel(series=["Hill", "Coast"]), expected)


def test_a_falling_detection_limit_is_no_trend(rng):
    true, limits = rng.lognormal(-1, 1, 120).round(3), np.repeat([0.4, 0.2, 0.05], 40)
    rows = [
        f"{1900 + i},{f'<{limit}' if x < limit else x}" for i, (x, limit) in enumerate(zip(true, limits, strict=True))
    ]
    with pytest.warns(UserWarning, match=r"below a detection limit.*half of 0\.4"):
        data = read(["year,lead", *rows])
    np.testing.assert_array_equal(rankdata(data.value[0]), rankdata(np.where(true < 0.4, 0, true)))


def test_each_station_has_its_own_limit_and_the_sign_may_be_a_remark():
    rows = [
        f"{site},{day:%F},{'<' * bool(x < 2)},{unit * max(x, 2)}"
        for site, unit in (("a", 1), ("b", 100))
        for day, x in zip(MONTHS, VALUES, strict=True)
    ]
    with pytest.warns(UserWarning, match="half of 2, 200"):
        data = read(["site,date,remark,lead", *rows])
    np.testing.assert_array_equal(data.value, np.outer([1, 100], np.where(VALUES < 2, 1, VALUES)))


@pytest.mark.parametrize("cells", ["{sign}{x},", "{x},{sign}"])
@pytest.mark.parametrize(("under", "over"), [("<", ">"), ("<=", "\u2265")])
def test_a_widening_range_is_no_trend(cells, under, over, rng):
    true, low, high = rng.normal(0, 5, 120).round(2), np.repeat([-3, -6], 60), np.repeat([4, 8], 60)
    signs = np.where(true < low, under, np.where(true > high, over, ""))
    rows = [f"{1900 + i},{cells.format(sign=signs[i], x=x)}" for i, x in enumerate(true.clip(low, high))]
    with pytest.warns(UserWarning, match="below a detection limit"), pytest.warns(UserWarning, match="highest, at 4"):
        data = read(["year,level,comment", *rows], var="level")
    np.testing.assert_array_equal(rankdata(data.value[0]), rankdata(np.select([true < -3, true > 4], [-9, 9], true)))


def test_codes_and_words_beside_an_upper_limit():
    cells = [">400", ">400", "TNTC", "99999", "500", "777", *range(100, 130)]
    with pytest.warns(UserWarning, match="above an upper limit"), pytest.warns(UserWarning, match="99999"):
        data = read(["year,count", *(f"{1900 + i},{cell}" for i, cell in enumerate(cells))], missing=777)
    np.testing.assert_allclose(data.value[0, :7], [400, 400, 400, np.nan, 400, np.nan, 100])


def test_classes_that_begin_with_a_sign_name_series():
    rows = [f"{1900 + i},{name},{x}" for i, x in enumerate(VALUES) for name in ("<5", ">65")]
    assert list(read(["year,class,n", *rows]).series) == ["<5", ">65"]


@pytest.mark.filterwarnings("ignore:.*taken to mark a gap")
@pytest.mark.parametrize("odd", ["1.5", "", "-999", "---", "1.5*"])
@pytest.mark.parametrize("separator", [",", ";"])
def test_columns_parsed_as_numbers_give_what_their_text_gives(odd, separator, rng, monkeypatch):
    days = pd.date_range("2000", periods=400, name="date")
    table = pd.DataFrame(rng.standard_normal((400, 20)).round(2), days).add_prefix("gauge").astype(str)
    table.iloc[200, 10] = odd
    table.to_csv("in.csv", sep=separator)
    typed = snjax.read("in.csv")
    assert find_table(read_text(Path("in.csv"), Reading()), Reading()).gauge9.dtype == float
    monkeypatch.setattr(parser, "_value_columns", lambda *_: {})
    xr.testing.assert_identical(typed, snjax.read("in.csv"))


@pytest.mark.parametrize(("usual", "rare"), [("567", "1.234"), ("1.234", "567")])
def test_one_row_among_many_can_leave_the_decimal_mark_open(usual, rare):
    rows = ["year;flow", *(f"{1000 + i};{rare if i == 701 else usual}" for i in range(1000))]
    with pytest.raises(ValueError, match="--decimal"):
        read(rows)
    assert set(read(rows, decimal=",").value.values[0]) == {567, 1234}


def test_one_long_row_among_many_is_named():
    with pytest.raises(ValueError, match="line 703 has more cells"):
        read(["year,flow", *(f"{1000 + i},{'1,5' if i == 701 else i}" for i in range(1000))])


def test_labels_and_months_keep_their_zeros():
    rows = [f"{x},{site},{day:%Y.%m}" for site in ("1.1", "1.10") for day, x in zip(MONTHS, VALUES, strict=True)]
    data = read(["flow,site,when", *rows])
    assert data.series.values.tolist() == ["1.1", "1.10"]
    assert_is_the_record(data.sel(series=["1.10"]))


def test_a_quoted_cell_may_span_lines():
    notes = {3: '5" of snow,"two\nlines"', 9: '"a, b",'}
    assert_is_the_record(
        read(["date,a,note,more", *(f"{MONTHS[i]:%F},{VALUES[i]},{notes.get(i, 'ok,ok')}" for i in range(36))])
    )


@pytest.mark.parametrize("name", ["T (°C)", "Höhe", "µg/m³"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_one_letter_in_a_short_file_shows_the_encoding(name, encoding, recwarn):
    Path("in.csv").write_text(f"year,{name}\n" + "".join(f"{1950 + i},{VALUES[i]}\n" for i in range(6)), encoding)
    data = snjax.read("in.csv")
    assert data.series == name
    assert ("not UTF-8" in data.read_as) == bool(recwarn) == (encoding == "cp1252")


@pytest.mark.parametrize("name", ["€", "Δ", "Łódź", "é", "NO₂ µg/m³", "W m⁻²"])
@pytest.mark.parametrize("rows", [6, 12, 21])
def test_valid_utf8_is_never_taken_for_another_encoding(name, rows):
    lines = [f"{site};{1950 + i};{VALUES[i]}\n" for site in (name, "b") for i in range(rows)]
    for text in (
        "site;year;v\n" + "".join(lines),
        f"year,{name}\n" + "".join(f"{1950 + i},{i}.5\n" for i in range(rows)),
    ):
        Path("in.csv").write_text(text, "utf-8")
        assert name in snjax.read("in.csv").series


def test_a_large_table_keeps_the_signs_in_its_remarks(rng):
    table = pd.DataFrame(2 + rng.random((100, 20)).round(2), pd.date_range("2000", periods=100, name="date"))
    table = table.add_prefix("gauge")
    table.insert(10, "remark", ["<"] * 10 + [""] * 90)
    table.iloc[:10, 11] = 1.5
    table.to_csv("in.csv")
    with pytest.warns(UserWarning, match="10 values of 'gauge10' below a detection limit"):
        assert (snjax.read("in.csv").value.sel(series="gauge10")[:10] == 0.75).all()


def test_control_characters_are_shown_as_text():
    assert as_text("Z\u00fcrich\x1b[2K\r") == "Z\u00fcrich\\x1b[2K\\r"
