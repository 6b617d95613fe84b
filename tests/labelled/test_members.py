"""What the labels of the replicates show of their design is obeyed, or named."""

import numpy as np
import pytest
import xarray as xr

import snjax

pytestmark = pytest.mark.on_numpy

TIME = np.arange(-20, 40) / 100
PEOPLE, CONDITIONS = [f"s{i}" for i in range(6)], ["easy"] * 6 + ["hard"] * 6


def twelve(rng, dim, **labels):
    coords = {name: (dim, values) for name, values in labels.items()}
    return xr.DataArray(rng.standard_normal((12, 60)), {"time": TIME} | coords, (dim, "time"))


@pytest.mark.parametrize("function", ["onset", "test", "trend"])
@pytest.mark.parametrize(("dim", "name"), [("subject", "subject"), ("member", "member"), ("epoch", "participant_id")])
def test_labels_that_repeat_are_named(rng, function, dim, name):
    analyse = getattr(twelve(rng, dim, event=CONDITIONS, **{name: PEOPLE * 2}).sncusum, function)
    with pytest.warns(UserWarning, match=f"labels of '{name}' stand in both groups.*difference"):
        analyse(replicates=dim, groups="event")
    with pytest.warns(UserWarning, match=f"12 replicates have only 6 labels of '{name}'"):
        analyse(replicates=dim)


@pytest.mark.parametrize(
    "labels", [{"epoch": [*range(6)] * 2}, {"subject": ["s1"] * 12}, {"subject": [*range(12)]}, {"run": [1, 2, 3] * 4}]
)
def test_labels_of_independent_trials_pass_quietly(rng, labels):
    trials = twelve(rng, "epoch", event=CONDITIONS, **labels)
    assert trials.sncusum.onset(replicates="epoch", groups="event").status == snjax.Status.OK


@pytest.mark.filterwarnings("ignore:no series could be tested", "ignore:.*(uneven|evenly)")
@pytest.mark.parametrize("groups", ["group", None])
def test_replicates_on_shifted_times_are_named(rng, groups):
    both = twelve(rng, "subject", group=CONDITIONS)
    both = xr.concat([both[:6], both[6:].assign_coords(time=TIME + 0.0008)], "subject", join="outer")
    with pytest.warns(UserWarning, match="do not share their labels of 'time': of 12, typically 6"):
        both.sncusum.onset(replicates="subject", groups=groups)


def test_a_predictor_for_each_subject_is_refused(rng):
    people = twelve(rng, "subject", age=20.0 + np.arange(12))
    for keywords in [{"covariates": "age"}, {"covariates": people.age}, {"groups": "age"}]:
        with pytest.raises(ValueError, match=r"predictor for each subject.*is not supported"):
            people.sncusum.test(replicates="subject", **keywords)
    with pytest.raises(ValueError, match=r"predictor for each subject.*is not supported"):
        snjax.test(people.values, replicates=0, covariates=people.age.values)
