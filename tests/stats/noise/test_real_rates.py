"""The scorecard's rates on real data whose truth is known. A run of one model or one person is no independent draw."""

import pytest

import control_runs as scorecard
from support import reference

pytestmark = [pytest.mark.full, pytest.mark.on_numpy, pytest.mark.filterwarnings("ignore:the control has an evident")]

# In percent: under auto, with long memory, and with a control.
MOST_ALARMS = {"land": (10, 6, 6.5), "ocean": (10, 6, 7.5), "large": (17, 11, 10)}
LEAST_FOUND = {1951: (80, 55, 82), 1981: (55, 25, 67)}


@pytest.fixture
def data():
    return reference("data/unforced").parent


@pytest.mark.parametrize("n", scorecard.LENGTHS)
@pytest.mark.parametrize("regions", MOST_ALARMS)
def test_false_alarms_on_control_runs(data, regions, n):
    x, control = scorecard.windows(scorecard.control_runs(data, regions), n)
    _, with_long_memory, with_control = MOST_ALARMS[regions]
    assert scorecard.rate(x, memory="long") <= with_long_memory < scorecard.rate(x)
    assert scorecard.rate(x, control=control) <= with_control


def test_false_alarms_under_auto_on_the_models_that_its_prior_was_not_fitted_to(data):
    runs = (scorecard.control_runs(data, regions, scorecard.HELD_OUT) for regions in ("land", "ocean"))
    rates = [scorecard.rate(scorecard.windows(each, n)[0], memory="auto") for each in runs for n in scorecard.LENGTHS]
    assert sum(rates) / len(rates) <= 6.7
    assert max(rates) <= 10


def test_false_alarms_on_resting_eeg(data):
    x, control = scorecard.alpha_power(data)
    assert max(scorecard.rate(x, memory="long"), scorecard.rate(x, control=control)) <= 8
    assert scorecard.rate(x, memory="auto") <= 10


@pytest.mark.parametrize("start", LEAST_FOUND)
def test_modelled_warming_is_found(data, start):
    x, control = scorecard.warming(data, start)
    with_auto, with_long_memory, with_control = LEAST_FOUND[start]
    assert scorecard.rate(x, memory="auto") >= with_auto
    assert scorecard.rate(x, memory="long") >= with_long_memory
    assert scorecard.rate(x, control=control) >= with_control
