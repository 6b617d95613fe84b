from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support import assert_same, reference, step

pytestmark = pytest.mark.on_numpy

DATES = pd.date_range("1991-01-01", periods=120, freq="MS")


@pytest.fixture
def table(rng):
    values = (1000 + rng.standard_normal((120, 2)) + np.outer(step(120, 70), [0, 9])).round(2)
    values[[0, 33], 1] = np.nan
    return pd.DataFrame(values, DATES.rename("date"), ["Malmö", "Sète"])


def grouped(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


VARIANTS = {
    "clean": lambda t: t.to_csv().encode(),
    "BOM and CRLF": lambda t: t.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "code page": lambda t: t.to_csv().encode("cp1252"),
    "decimal comma": lambda t: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode(),
    "thousands": lambda t: t.to_csv(sep=";", float_format=grouped).encode(),
    "quoted decimal comma": lambda t: t.to_csv(decimal=",").encode(),
    "spaces": lambda t: t.to_csv(sep=" ", na_rep="NA").replace(" ", "   ").encode(),
    "month first": lambda t: t.to_csv(date_format="%m/%d/%Y", na_rep="n/a").encode(),
    "day first": lambda t: t.to_csv(date_format="%d/%m/%y", na_rep="-999").encode(),
    "month names": lambda t: t.to_csv(date_format="%b %Y", na_rep="#N/A").encode(),
    "compact": lambda t: t.to_csv(date_format="%Y%m").encode(),
    "title, blanks, footer": lambda t: (
        "Levels, 2024 edition\n\n" + t.to_csv().replace("\n1995", "\n,,\n1995") + "\nTotal,1,2\n"
    ).encode(),
    "date last": lambda t: t.reset_index().iloc[:, [1, 2, 0]].to_csv(index=False).encode(),
    "date and time": lambda t: t.assign(Time="00:00").to_csv().encode(),
    "newest first": lambda t: t[::-1].to_csv().encode(),
    "year and month": lambda t: t.set_index([DATES.year.rename("Year"), DATES.month.rename("Month")]).to_csv().encode(),
    "a column of notes": lambda t: t.assign(note="checked").to_csv().encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(snjax_, table, variant):
    Path("in.csv").write_bytes(VARIANTS[variant](table))
    snjax_("locate", "in.csv", "-o", "out.nc")
    result = xr.load_dataset("out.nc")
    expected = xr.DataArray(table, dims=("time", "series")).sncusum.locate()
    assert result.series.values.tolist() == ["Malmö", "Sète"]
    assert_same(result[["time", "before", "shift"]], expected[["time", "before", "shift"]], atol=1e-9)


def test_years_no_time_no_header_and_one_column(snjax_, table):
    table.set_axis(range(1900, 2020)).to_csv("years.csv")
    assert "Sète  1970 " in snjax_("locate", "years.csv", "--var", "Sète").out
    table.to_csv("bare.tsv", sep="\t", index=False, header=False)
    assert "column 2  70 " in snjax_("locate", "bare.tsv").out
    table["Sète"].dropna().to_csv("one.txt", sep=";", decimal=",", index=False)
    assert "Sète  68 " in snjax_("locate", "one.txt").out


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda t: t.to_csv().replace("1993-05-01,", "1993-05-01,x"), "line 30 has 'x"),
        (lambda t: t.to_csv().replace("1993-05-01", "1993-15-41"), "line 30 has '1993-15-41'"),
        (lambda t: t.to_csv()[:-15], "ends in the middle"),
        (lambda t: t.to_csv(sep=";", float_format="{:,.0f}".format), "decimals or thousands"),
        (lambda t: t.set_axis([f"01/02/{year}" for year in range(1900, 2020)]).to_csv(), "either way round"),
        (lambda t: t.stack().droplevel(1).to_csv(), "--series"),
        (lambda t: "date,level\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(snjax_, table, spoil, said):
    Path("in.csv").write_text(spoil(table), "utf-8")
    assert said in snjax_("test", "in.csv", status=2).err


def test_a_headset_recording(snjax_):
    assert "15 series tested" in snjax_("test", reference("data/eeg/eye_state.csv")).out
