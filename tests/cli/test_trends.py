import numpy as np
import pandas as pd
import pytest
import xarray as xr

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def write(rng, tmp_path):
    def table(mean):
        frame = pd.DataFrame({"year": np.arange(1900, 2020), "tas": mean + rng.standard_normal(120) / 10})
        frame.to_csv(tmp_path / "in.csv", index=False)

    return table


def test_trend_gives_the_slope_with_its_units(snjax_, grid):
    grid.to_netcdf("in.nc")
    said = snjax_("trend", "in.nc", "--per", "decade", "--correction", "fdr", "-o", "out.nc", "--plot", "out.png").out
    assert "2 with a trend" in said
    assert "K/decade" in said
    assert "a step in 2" in said
    slope = grid.tas[:, 0, 1].assign_coords(time=np.arange(100) / 10).polyfit("time", 1).polyfit_coefficients[0]
    assert xr.load_dataset("out.nc").slope[0, 1] == pytest.approx(float(slope))


def test_shape_names_the_bend_and_its_date(snjax_, write):
    write(np.maximum(np.arange(120) - 69, 0))
    assert "a bend at 1970, +50 in all" in snjax_("shape", "in.csv", "-o", "out.csv").out
    assert pd.read_csv("out.csv").best.tolist() == [2]


@pytest.mark.parametrize("command", ["segment", "locate"])
def test_steps_in_a_trend_come_with_a_caution(snjax_, write, command):
    write(np.linspace(0, 2, 120))
    said = snjax_(command, "in.csv").out
    assert "a steady trend" in said
    assert "only pieces of a trend" in said
    write(np.repeat([0, 1, 2], 40))
    assert "pieces" not in snjax_(command, "in.csv").out


def test_a_given_number_of_changes_is_listed_with_intervals_and_verdicts(snjax_, write):
    t = np.arange(120)
    write(t / 100 + 3 * (t >= 50))
    flags = ["--model", "linear-step", "--n-changes", 2, "--alpha", 1e-4, "-o", "out.nc"]
    said, found = snjax_("segment", "in.csv", *flags).out, xr.load_dataset("out.nc")
    assert "2 changes fitted to each, 1 with a break" in said
    jump = found.isel(change=found.pvalue.argmin("change")).squeeze()
    line = next(line for line in said.splitlines() if "1950, jump" in line)
    assert f"({jump.shift_lower:+.4g} to {jump.shift_upper:+.4g})" in line
    assert (said.count("not significant"), "not significant" in line) == (1, False)
