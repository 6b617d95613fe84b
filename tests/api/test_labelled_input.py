import mne
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import snjax
from support import NoCompute, assert_same, step

pytestmark = pytest.mark.on_numpy

YEARS = pd.date_range("1961", periods=60, freq="YS")
INDEXES = [YEARS, YEARS.tz_localize("Asia/Tokyo"), YEARS.to_period(), YEARS.year, YEARS.strftime("%Y-%m-%d")]


@pytest.mark.parametrize("index", INDEXES)
def test_dates_along_another_axis_or_backwards_get_a_warning(index, rng):
    frame = pd.DataFrame(rng.standard_normal((60, 20)), index)
    for data in (frame, xr.DataArray(frame.values, {"time": index}, ("time", "station"))):
        with pytest.warns(UserWarning, match=r"axis=0.*sncusum.test\(.(dim_0|time)"):
            assert_same(snjax.test(data), snjax.test(frame.values))
        with pytest.warns(UserWarning, match="backwards.*sncusum"):
            assert_same(snjax.locate(data[::-1], axis=0), snjax.locate(frame.values[::-1], axis=0))
        assert_same(snjax.test(data, axis=0), snjax.test(data.T))


@pytest.mark.parametrize("index", [YEARS, YEARS.to_period(), YEARS.year])
def test_the_call_that_the_warning_names_works(index, rng):
    frame = pd.DataFrame(rng.standard_normal((60, 20)), index)
    assert_same(xr.DataArray(frame[::-1]).sncusum.test("dim_0"), snjax.test(frame, axis=0))


def test_ascending_ages_run_backwards_and_other_labels_say_nothing(rng):
    x = rng.standard_normal(60)
    with pytest.warns(UserWarning, match="backwards"):
        snjax.test(xr.DataArray(x, {"age": ("age", np.arange(60), {"units": "ka"})}, "age"))
    for index in (rng.permutation(60), [f"s{i}" for i in range(60)], pd.MultiIndex.from_product([range(6), range(10)])):
        assert_same(snjax.test(pd.Series(x, index)), snjax.test(x))


def test_an_mne_object_is_sent_to_from_mne(rng):
    info, x = mne.create_info(2, 100.0, "eeg"), rng.standard_normal((2, 50))
    for recording in (mne.io.RawArray(x, info, verbose=False), mne.EpochsArray(x[None], info, verbose=False)):
        with pytest.raises(TypeError, match="from_mne"):
            snjax.test(recording)


@pytest.mark.parametrize(
    ("dtype", "code", "attrs"),
    [
        ("int16", -3000, {"_FillValue": np.int16(-3000)}),
        ("float32", -999.9, {"missing_value": -999.9}),
        ("float64", 1e20, {"missing_value": np.float32(1e20)}),
        ("float64", -99, {"missing_value": [-999, -99]}),
        ("float64", -99, {"missing_value": "-99"}),
        ("uint8", 251, {"valid_range": [0, 200]}),
        ("float32", -1, {"valid_min": 0}),
        ("float32", 999, {"valid_max": 200.0, "_FillValue": np.nan}),
    ],
)
def test_attributes_mark_gaps(dtype, code, attrs, rng):
    clean, gaps = rng.integers(90, 110, 60).astype(float), np.arange(60) < 10
    da = xr.DataArray(np.where(gaps, code, clean).astype(dtype), dims="time", attrs=attrs)
    with NoCompute():
        lazy = da.chunk(time=25).sncusum.test()
    for result in (da.sncusum.test(), lazy, snjax.test(da)):
        assert_same(result, snjax.test(np.where(gaps, np.nan, clean)))
    assert da.attrs.keys() == attrs.keys()


@pytest.mark.parametrize("limits", [np.array([0, 1000], "int16"), np.array([200, 300], "float32")])
@pytest.mark.parametrize("unpack", [True, False])
def test_a_valid_range_may_be_packed_or_not(limits, unpack, rng):
    stored = (rng.integers(400, 420, 60) + step(60, 30, 100)).astype("int16")
    stored[:5] = 2000
    packed = xr.Dataset({"t": ("time", stored, {"scale_factor": 0.1, "add_offset": 200.0, "valid_range": limits})})
    da = xr.decode_cf(packed, mask_and_scale=unpack).t
    assert_same(da.sncusum.locate(), snjax.locate(np.where(stored > 1000, np.nan, 200 + stored / 10)))


def test_a_valid_range_that_outlived_a_conversion_gets_a_warning(rng):
    celsius = xr.DataArray(rng.standard_normal(60), dims="time", attrs={"valid_range": [150, 350]})
    with pytest.warns(UserWarning, match="delete valid_range"):
        assert celsius.sncusum.test().status == snjax.Status.ALL_MISSING


def test_pint_units_reach_the_result(rng):
    x = rng.standard_normal(60) + step(60, 30, 5)
    assert_same(snjax.locate(pint.Quantity(x, "degC")), snjax.locate(x))
    for values in (x, xr.DataArray(x).chunk(25).data):
        with NoCompute():
            found = xr.DataArray(pint.Quantity(values, "kelvin"), dims="time").sncusum.locate()
        assert_same(found, snjax.locate(x))
        assert found["shift"].units == "kelvin"
