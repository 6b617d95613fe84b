"""Every GRIB field has a place of its own. Each field here is constant, and its value says which one it is."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._io import read

pytestmark = [pytest.mark.on_numpy, pytest.mark.extra("cfgrib")]

DAYS = pd.date_range("2000-01-01", periods=4)
MONTHS = pd.date_range("2000-01-01", periods=4, freq="MS")
MIDDLES = pd.to_datetime(["2000-01-16 12:00", "2000-02-15 12:00", "2000-03-16 12:00", "2000-04-16 00:00"])
RAIN = {"productDefinitionTemplateNumber": 8, "shortName": "tp", "stepType": "accum"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def field(start, value, edition=2, **keys):
    import eccodes

    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour, "shortName": "2t"} | keys
    for key, each in keys.items():
        eccodes.codes_set(message, key, each)
    eccodes.codes_set_values(message, np.zeros(496) + value)
    content = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return content


def write(fields, name="in.grib"):
    Path(name).write_bytes(b"".join(fields))
    return name


def corner(variable):
    return variable.isel(latitude=0, longitude=0)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("heading", [b"", b"\x01\r\r\n001\r\r\nHTXA50 ECMF 010000\r\r\n"])
def test_values_and_gaps_are_those_written(edition, heading, rng):
    values = 280 + rng.standard_normal((3, 4, 496))
    values[:, 1, 5] = 9999
    names = {"t2m": "2t", "u10": "10u", "msl": "msl"}  # at three heights
    write(
        heading + field(day, values[i, j], edition, shortName=name, bitmapPresent=1)
        for i, name in enumerate(names.values())
        for j, day in enumerate(DAYS)
    )
    data = snjax.read("in.grib")
    np.testing.assert_array_equal(data.valid_time, DAYS)
    found = [data[name].values.reshape(4, -1) for name in names]
    np.testing.assert_allclose(found, np.where(values == 9999, np.nan, values), atol=0.01)
    assert [path.name for path in Path().iterdir()] == ["in.grib"]
    xr.testing.assert_equal(snjax.read(shutil.make_archive("../packed", "zip")), data)


@pytest.mark.parametrize("lazy", [False, True])
def test_overlapping_forecasts_in_a_file_each_keep_their_leads(lazy, monkeypatch):
    if lazy:
        monkeypatch.setattr(read, "MOST_LOADED", 0)
    for i, day in enumerate(DAYS):
        write((field(day, 10 * i + lead, step=24 * lead) for lead in range(3)), f"{i}.grib")
    data = snjax.read("*.grib").t2m
    assert bool(data.chunks) == lazy
    expected = xr.DataArray(10 * np.arange(4)[:, None] + np.arange(3), {"time": DAYS, "lead_time": [0, 24, 48]})
    xr.testing.assert_equal(corner(data).reset_coords(drop=True), expected)


def test_a_control_run_joins_its_members_from_another_file():
    member = {"productDefinitionTemplateNumber": 1}
    write((field(day, 0, **member, typeOfProcessedData=3, number=0) for day in DAYS), "control.grib")
    write(field(day, n, **member, typeOfProcessedData=4, number=n) for day in DAYS[1:] for n in (2, 1))
    expected = [[0, 0, 0, 0], [np.nan, 1, 1, 1], [np.nan, 2, 2, 2]]
    np.testing.assert_array_equal(corner(snjax.read("*.grib").t2m), expected)


@pytest.mark.parametrize(
    "keys",
    [
        lambda month: RAIN | {"stepRange": f"0-{24 * month.days_in_month}"},
        lambda month: RAIN | {"indicatorOfUnitForTimeRange": 3, "lengthOfTimeRange": 1},
        lambda month: {"edition": 1, "timeRangeIndicator": 3, "unitOfTimeRange": 2, "P2": month.days_in_month},
        lambda month: {"edition": 1, "timeRangeIndicator": 3, "unitOfTimeRange": 3, "P2": 1},
        lambda month: {"edition": 1, "stream": "moda", "timeRangeIndicator": 123, "dataTime": 600 * (month.month % 2)},
    ],
)
def test_a_monthly_value_lies_in_the_middle_of_its_month(keys):
    data = snjax.read(write(field(month, month.month, **keys(month)) for month in MONTHS))
    np.testing.assert_array_equal(data.valid_time, MIDDLES)
    np.testing.assert_array_equal(corner(data.to_dataarray()[0]), [1, 2, 3, 4])


def test_monthly_means_for_each_hour_of_the_day():
    keys = {"stream": "mnth", "timeRangeIndicator": 123}
    data = snjax.read(write(field(m.replace(hour=hour), hour, 1, **keys) for m in MONTHS for hour in (0, 12)))
    np.testing.assert_array_equal(data.valid_time, MIDDLES)
    np.testing.assert_array_equal(corner(data.t2m.sel(hour=12)), [12] * 4)


def test_monthly_forecasts_count_their_leads_in_months():
    def hours(start, months):
        return (start + pd.DateOffset(months=months) - start).days * 24

    write(field(m, k, **RAIN, stepRange=f"{hours(m, k - 1)}-{hours(m, k)}") for m in MONTHS for k in (1, 2))
    data = snjax.read("in.grib").tp
    np.testing.assert_array_equal(corner(data.sel(forecastMonth=[1, 2])), [[1, 2]] * 4)
    np.testing.assert_array_equal(data.valid_time.sel(forecastMonth=2)[:3], MIDDLES[1:])


def test_a_reanalysis_of_short_forecasts_is_one_quiet_series():
    starts, ends = pd.date_range("2000", periods=4, freq="12h"), pd.date_range("2000-01-01 06:00", periods=8, freq="6h")
    rain = [field(start, 1, **RAIN, stepRange=steps) for start in starts for steps in ("0-6", "6-12")]
    write([*rain, *(field(end, 280) for end in ends)])
    np.testing.assert_array_equal(snjax.read("in.grib", "tp").valid_time, ends - pd.Timedelta(hours=3))
    np.testing.assert_array_equal(snjax.read("in.grib")[["tp", "t2m"]].valid_time, ends)


def test_unlike_fields_are_not_chained_in_silence():
    with pytest.warns(UserWarning, match="lead time varies"):
        snjax.read(write(field(day, 0, step=step) for day in DAYS[::2] for step in (0, 24)))
    totals = [field(day, step, **RAIN, stepRange=f"0-{step}") for day in DAYS for step in (12, 24)]
    with pytest.warns(UserWarning, match="from 12 to 24 hours"):
        snjax.read(write(totals[:2]))
    np.testing.assert_array_equal(corner(snjax.read(write(totals)).tp), [[12, 24]] * 4)


def test_only_an_exact_copy_is_left_out():
    fields = [field(day, i) for i, day in enumerate(DAYS)]
    data = snjax.read([write(fields[:3]), write(fields[2:], "later.grib")])
    np.testing.assert_array_equal(corner(data.t2m), range(4))
    assert "1 exact cop" in data.read_as
    with pytest.raises(ValueError, match="two different fields of t2m hold for 2000-01-02"):
        snjax.read(write([*fields, field(DAYS[1], 9)]))
    with pytest.raises(ValueError, match=r"later\.grib is damaged or cut short"):
        snjax.read([write(fields), write([fields[0][:-9]], "later.grib")])


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        ({"expver": "0005"}, "t2m expver=0005"),
        ({"type": "fc"}, "t2m dataType=fc"),
        ({"longitudeOfFirstGridPointInDegrees": 10, "longitudeOfLastGridPointInDegrees": 40}, "t2m grid=2"),
    ],
)
def test_rival_fields_are_sets_to_choose_from(keys, part):
    write(field(day, i, 1, **each) for day in DAYS for i, each in enumerate(({}, keys)))
    with pytest.raises(ValueError, match=f"several sets of fields.*'{part}'"):
        snjax.read("in.grib")
    np.testing.assert_array_equal(corner(snjax.read("in.grib", part=part).t2m), [1] * 4)


@pytest.mark.parametrize(("part", "value"), [("1: t", 0), ("2: t", 1)])
def test_a_set_can_be_named_as_cfgrib_numbers_it(part, value):
    kinds = [{"typeOfLevel": kind, "level": 10} for kind in ("hybrid", "isobaricInhPa")]
    write(field(day, i, 1, **kind, shortName="t") for day in DAYS for i, kind in enumerate(kinds))
    np.testing.assert_array_equal(corner(snjax.read("in.grib", part=part).t), [value] * 4)
    with pytest.raises(ValueError, match="no set of fields '3: t'"):
        snjax.read("in.grib", part="3: t")
