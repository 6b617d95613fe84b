import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlsxwriter

import snjax
from snjax._io import archive, reading

pytestmark = pytest.mark.on_numpy

DATES = pd.date_range("1991-01-01", periods=30, freq="MS")


@pytest.fixture
def table(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return pd.DataFrame(rng.standard_normal((30, 2)).round(3), DATES.rename("date"), ["a", "b"])


def assert_read(table, *args, **choices):
    data = snjax.read(*args, **choices)
    assert data.series.values.tolist() == list(table)
    np.testing.assert_array_equal(data.time, table.index)
    np.testing.assert_array_equal(data.value.T, table)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_a_packed_table(table, suffix):
    table.to_csv(f"in.csv.{suffix}")
    assert_read(table, f"in.csv.{suffix}")


def test_a_zip_with_papers_and_with_several_tables(table):
    with zipfile.ZipFile("in.zip", "w") as file:
        file.writestr("Metadaten_Geographie.txt", "id;height\n1;2\n")
        file.writestr("../produkt.txt", table.to_csv())
    assert_read(table, "in.zip")
    with zipfile.ZipFile("in.zip", "a") as file:
        file.writestr("more.csv", (-table).to_csv())
    with pytest.raises(ValueError, match=r"--part.*more\.csv"):
        snjax.read("in.zip")
    assert_read(-table, "in.zip", part="more.csv")


def test_a_packed_grid_and_the_limit(table, grid, monkeypatch):
    grid.to_netcdf("in.nc")
    Path("in.nc.gz").write_bytes(gzip.compress(Path("in.nc").read_bytes()))
    xr.testing.assert_equal(snjax.read("in.nc.gz"), grid)
    for module in (archive, reading):
        monkeypatch.setattr(module, "MOST_UNPACKED", 1000)
    with pytest.raises(ValueError, match="too large"):
        snjax.read("in.nc.gz")


def test_a_workbook(table):
    with pd.ExcelWriter("in.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"Notes": ["Version", 2]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        book.sheets["Data"].write(0, 0, "A title")
        book.sheets["Data"].write_formula(7, 2, "=1/0", None, "#DIV/0!")
    table.iloc[4, 0] = np.nan
    with pytest.warns(UserWarning, match="#DIV/0!"):
        assert_read(table, "in.xlsx")


def test_a_workbook_with_several_sheets_or_a_far_cell(table):
    with pd.ExcelWriter("in.xlsx", engine="xlsxwriter") as book:
        table.to_excel(book, sheet_name="Old")
        (-table).to_excel(book, sheet_name="New")
    with pytest.raises(ValueError, match=r"--part.*Old, New"):
        snjax.read("in.xlsx")
    assert_read(-table, "in.xlsx", part="New")
    for cell in ("XFD1048576", "ZZ7000"):
        with xlsxwriter.Workbook("far.xlsx") as book:
            book.add_worksheet().write(cell, 1)
        with pytest.raises(ValueError, match=r"too large.*stray"):
            snjax.read("far.xlsx")


def test_only_a_far_cell_with_a_value_stretches_an_opendocument_sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    blank = '<table:table-cell table:number-columns-repeated="700"/>'
    rows = "".join(f"<table:table-row>{cell(1980 + i)}{cell(i % 7)}{blank}</table:table-row>" for i in range(40))
    rows += f'<table:table-row table:number-rows-repeated="7000">{blank}</table:table-row>'
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table"))
    for name, last in (("padded.ods", ""), ("far.ods", cell(1))):
        with zipfile.ZipFile(name, "w") as file:
            file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            file.writestr("META-INF/manifest.xml", "<manifest/>")
            file.writestr(
                "content.xml",
                f'<office:document-content {spaces}><table:table table:name="S">{rows}'
                f"<table:table-row>{blank}{last}</table:table-row></table:table></office:document-content>",
            )
    np.testing.assert_array_equal(snjax.read("padded.ods").value[0], np.arange(40) % 7)
    with pytest.raises(ValueError, match="81 values reaches to row 7,041 and column 701"):
        snjax.read("far.ods")


@pytest.mark.extra("odf")
def test_opendocument(table):
    table.to_excel("in.ods")
    assert_read(table, "in.ods")


@pytest.mark.extra("pyarrow")
def test_parquet(table):
    table.to_parquet("in.parquet")
    assert_read(table, "in.parquet")


@pytest.mark.extra("pyarrow")
def test_the_types_of_parquet(table):
    table = table.assign(a=table.a > 0, c=pd.array([None, *range(29)], "Int64"))
    table.astype({"b": "float32"}).set_axis(pd.Index(DATES.date, name="date")).to_parquet("in.parquet")
    assert_read(table.astype(float), "in.parquet")


@pytest.mark.extra("pyarrow")
@pytest.mark.parametrize(("step", "hours_ahead"), [("MS", 0), ("h", 9)])
def test_zoned_times_become_utc_unless_at_one_time_of_day(table, step, hours_ahead):
    local = pd.date_range("1991", periods=30, freq=step, name="date")
    table.set_axis(local.tz_localize("Asia/Tokyo")).to_parquet("in.parquet")
    assert_read(table.set_axis(local - pd.Timedelta(hours=hours_ahead)), "in.parquet")


def test_the_flags_for_text_leave_typed_cells_alone(table):
    table.assign(b=[str(x).replace(".", ",") for x in table.b]).to_excel("in.xlsx")
    assert_read(table, "in.xlsx", decimal=",", date_format="%d/%m/%Y")


def test_tables_are_joined_unless_of_other_stations(table):
    table[:10].assign(station=1).to_csv("b.csv")
    table[10:][["b", "a"]].assign(station=1).to_csv("a.csv")
    assert_read(table, ["b.csv", "a.csv"])
    table[10:].assign(station=2).to_csv("a.csv")
    assert snjax.read("?.csv").value.count("time").to_series().to_dict() == {"1 a": 10, "1 b": 10, "2 a": 20, "2 b": 20}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.extra("rioxarray")
def test_geotiff_by_band_and_by_file(table, rng):
    coords = {"band": range(1, 31), "y": [15.0, 5.0], "x": [0.0, 10.0, 20.0]}
    stack = xr.DataArray(rng.integers(0, 50, (30, 2, 3), "int16"), coords).rio.write_crs(32633).rio.write_nodata(7)
    stack.assign_attrs(long_name=tuple(DATES.strftime("%Y-%m-%d"))).rio.to_raster("stack.tif")
    for band, date in zip(stack, DATES, strict=True):
        band.rio.to_raster(f"rain_v2.0.{date:%Y.%m}.tif")
    for data in (snjax.read("stack.tif"), snjax.read("rain_*.tif")):
        np.testing.assert_array_equal(data.value, stack.where(stack != 7))
        np.testing.assert_array_equal(data.time, DATES)
        assert data.value.sncusum.test().pvalue.rio.crs == 32633
