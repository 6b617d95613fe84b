import pytest

from support import python


@pytest.mark.full
@pytest.mark.on_numpy
def test_the_shapes_in_the_signatures_are_true():
    code = """
import beartype, jaxtyping, numpy as np
beartype.as_mypy = beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))  # an int is a float
with jaxtyping.install_import_hook("snjax._stats", "beartype.as_mypy"):
    import snjax
x = np.random.default_rng(0).standard_normal((3, 120))
x[0, :40] = np.nan
for method in ("calibrated", "paper", "lrv", "bootstrap", "sn", "gumbel", "gaussian"):
    snjax.test(x, method=method)
snjax.test(x, method="paper", null="zero")
snjax.test(x, feature=["variance", "rank", abs, snjax.features.exceedance(0.9)], period=12, joint=0)
snjax.locate(x), snjax.segment(x, period=12), snjax.segment(x, memory="long")
snjax.test(x, memory="auto", joint=0, period=12)
snjax.test(x, memory="long"), snjax.test(x, control=np.tile(x[1], 3)), snjax.test(x, replicates=0, period=12)
snjax.shape(x, period=12), snjax.trend(x, memory="long"), snjax.trend(x, control=x[::-1]), snjax.trend(x, replicates=0)
snjax.trend(x[1:], period=12)
for noise in ({"memory": "long"}, {"control": np.tile(x[1], 3)}, {"replicates": 0}):
    both = np.stack([x, x[::-1]], 1) + 5 * (np.arange(120) > 60)
    snjax.shape(both, **noise), snjax.locate(both, feature="variance", **noise), snjax.segment(both, joint=1, **noise)
z = np.sin(np.arange(120.0) ** 2)
snjax.trend(x, method="sen", covariates=z), snjax.segment(both, joint=1, replicates=0, covariates=z)
snjax.trend(both, joint=1, period=12, control=x[1]), snjax.trend(both, joint=(0, 1), method="sen", covariates=z)
for model in ("step", "linear", "linear-step"):
    snjax.segment(both, model=model, period=12, memory="auto"), snjax.segment(both, model=model, n_changes=2)
    snjax.segment(both, model=model, replicates=0, covariates=z), snjax.segment(both, model=model, control=z)
snjax.segment(both, joint=1, n_changes=2), snjax.segment(x + 30 * np.sin(np.arange(120) / 9))
brief = np.random.default_rng(0).standard_normal((3, 2000)) + 9 * (np.arange(2000) // 4 == 200)
snjax.test(brief), snjax.test(brief, memory="auto", period=12), snjax.locate(brief, memory="auto", joint=0)
snjax.onset(x, replicates=0, baseline=slice(50)), snjax.test(brief, replicates=0)
for function in (snjax.test, snjax.trend, snjax.segment):
    function(np.r_[both, both[:2] ** 2], replicates=0, groups=[0, 0, 0, 1, 1], feature="rank")
try:
    snjax._stats.columns.centred(snjax.Backend(), x, x.T > 0)
except jaxtyping.TypeCheckError:
    print("a wrong shape is caught")
"""
    assert "caught" in python(code, SNJAX_BACKEND="numpy", PYTHONDONTWRITEBYTECODE="1")
