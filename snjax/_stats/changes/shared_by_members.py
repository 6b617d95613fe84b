"""Check the changes that `segment` finds in replicates by the plain t-test between the members.

The judge knows only the spectrum of the noise. So it takes a step in the mean for a change even if the members step in
different directions, and merely fail to cancel. Here each change is measured in every member, over the two pieces
beside it. Those that fail are dropped, the weakest first, and their neighbours are then measured over longer pieces.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import EPSILON, like, pad, positions, row_at
from snjax._stats.designs.replicates import Differences
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.between_members import between_members, plain_pvalue
from snjax._stats.preprocessing.bins import ReferenceNoise
from snjax._stats.preprocessing.common_mean import Groups
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import with_ends


@dataclass(frozen=True)
class MembersCheck:
    """Checks each change of this `form` by a t-test between the replicates.

    An unused cut equals the number of values in the series.
    """

    data: FullSeries
    groups: Groups
    form: Form
    time: Float[Array, "time series"]

    def shared(
        self, backend: Primitives, cuts: Int[Array, "cuts series"], evidence: Float[Array, "cuts series"], price: float
    ) -> tuple[Int[Array, "cuts series"], Float[Array, "cuts series"]]:
        """The cuts that pass at the level exp(-`price`), and the lesser of their `evidence` and that of the t-test."""
        xp, n = backend.xp, self.data.channels.count

        def in_order(cuts: Array, evidence: Array) -> tuple[Array, Array, Array]:
            cuts, evidence = (xp.take_along_axis(each, xp.argsort(cuts, axis=0), 0) for each in (cuts, evidence))
            return cuts, evidence, self._evidence(backend, cuts)

        def once_more(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            cuts, evidence, own = state
            beside = pad(backend, own, 1, 1, constant_values=np.inf)
            return in_order(xp.where((own < price) & (own <= xp.minimum(beside[:-2], beside[2:])), n, cuts), evidence)

        state = in_order(cuts, evidence)
        cuts, evidence, own = backend.repeat(once_more, state, lambda state: (state[2] < price).any())
        return cuts, xp.where(cuts < n, xp.minimum(evidence, own), -np.inf)

    def _evidence(self, backend: Primitives, cuts: Int[Array, "cuts series"]) -> Float[Array, "cuts series"]:
        """The log of one over each change's p-value, and infinity where there is no change."""
        xp, channels, differences = backend.xp, self.data.channels, self.data.reference
        assert isinstance(differences, Differences)
        values, errors = (
            backend.stop_gradient(channels.values),
            backend.stop_gradient(xp.diff(differences.sums, axis=0)),
        )
        n, edges, weights = channels.count, with_ends(backend, cuts, channels.count), channels.weights(backend)
        reference = ReferenceNoise(xp.abs(errors).sum(0), n, differences.n_copies.min(0))

        def add(state: tuple[Values, Array]) -> tuple[Values, Array]:
            j, found = state
            contrasts = self._contrasts(backend, *(row_at(backend, edges, j + ahead) for ahead in range(3)))
            squares = weights * (contrasts * values).sum(1) ** 2
            of_members = weights * (contrasts[:, :, None] * errors).sum(1) ** 2
            # Of several terms or channels, those count most in which the mean changes most.
            shares = squares / (squares.sum((0, 1)) + EPSILON**3)
            variance = between_members(backend, (shares[:, None] * of_members).sum((0, 2)), reference, self.groups)
            pvalue = plain_pvalue(backend, (shares * squares).sum((0, 1)), variance)
            own = -xp.log(xp.maximum(pvalue, LEAST_PVALUE))
            return j + 1, xp.where((positions(backend, cuts) == j) & (cuts < n), like(backend, own, found), found)

        most, none = (cuts < n).sum(0).max(initial=0), like(backend, xp.zeros_like(cuts), self.time) + np.inf
        return backend.repeat(add, (0, none), lambda state: state[0] < most)[1]

    def _contrasts(
        self, backend: Primitives, start: Array, cut: Array, stop: Array
    ) -> Float[Array, "terms time channels series"]:
        """Orthonormal contrasts for what a change at the `cut` adds to a constant or a line, from `start` to `stop`."""
        xp, channels, form, rows = backend.xp, self.data.channels, self.form, positions(backend, self.time)
        inside = like(backend, (start <= rows) & (rows < stop), self.time)[:, None]
        inside = inside * (xp.ones_like(channels.values) if channels.present is None else channels.present)
        since = self.time - xp.take_along_axis(self.time, xp.maximum(cut - 1, 0)[None], 0)
        after = like(backend, rows >= cut, since)
        terms = [xp.ones_like(since), *[since] * form.sloped, *[after] * form.jumps, *[after * since] * form.sloped]
        basis: list[Array] = []
        for term in terms:
            own = inside * term[:, None]
            for earlier in basis:
                own = own - earlier * (earlier * own).sum(0)
            basis.append(own / xp.sqrt((own**2).sum(0) + EPSILON**3))
        return xp.stack(basis[-form.n_terms :])
