"""`memory="short"`: noise that forgets within a small part of the record, so that it has a long-run variance."""

from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum.calibrated import cusum_test
from snjax._stats.method import Method
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.noise.step_interval import FittedStep, Tolerance, by_long_run_variance
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum.contrasts import SHORT_EXPONENT, SpectrumPrior
from snjax._stats.spectrum.shapes import ByDate, in_ar1_noise


class ShortMemory(NoiseModel):
    """Noise with a short memory, which is the default.

    Every method of `test` is made for such noise. This model's own test is the self-normalized CUSUM.
    """

    name = "short memory"
    phrase = ""
    keyword = 'memory="short"'
    tests = (BinTest(cusum_test, fine=False, pools=True, compile_seconds=2),)
    prior = SpectrumPrior(SHORT_EXPONENT)
    odds_of_long_memory = 0.05
    discount_of_steps = 0.7
    shape_size = 512

    def tests_for(self, method: Method, options: Options) -> tuple[BinTest, ...]:
        statistic = bind(cusum_test, null=options.null, temperature=options.temperature)
        return (self.tests[0]._replace(statistic=statistic),)

    def tolerated_loss(self, backend: Primitives, step: FittedStep) -> Tolerance:
        return by_long_run_variance(backend, step)

    def shape_likelihoods(self, backend: Primitives, data: Binned) -> ByDate:
        return in_ar1_noise(backend, data)


MODEL = ShortMemory
