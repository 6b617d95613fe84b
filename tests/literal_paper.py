"""An oracle for the paper's formulas."""

from fractions import Fraction

import numpy as np


class Literal:
    """The paper's formulas as they are printed, over the whole table of S_n(t, s)."""

    def __init__(self, x, b=None):
        self.n = n = len(x)
        b = b or max(root for root in range(1, n) if root**3 <= n)
        self.blocks = ell = n // b
        self.pi = [((k - 1) % ell) * b + -(-k // ell) if k <= ell * b else k for k in range(1, n + 1)]
        self.table = np.zeros((n + 1, n + 1))  # [floor(t n), floor(s n)]
        for i, position in enumerate(self.pi, 1):
            self.table[i] = self.table[i - 1] + x[position - 1] * (position <= np.arange(n + 1)) / n

    def rounds(self, t):
        return int(t * self.n / self.blocks)

    def tilde(self, t):
        return self.table[self.rounds(t) * self.blocks]

    def integral(self, f):
        return np.array([f[1 : k + 1].sum() / self.n - k / self.n / 2 * f[k] for k in range(1, self.n + 1)])

    def processes(self, t0, t1):
        one = Fraction(1)
        w = (self.rounds(t1) - self.rounds(t0)) / (self.rounds(one) - self.rounds(t0))
        h = self.tilde(t1) - self.tilde(t0) - w * (self.tilde(one) - self.tilde(t0))
        return np.sqrt(self.n) * self.integral(self.tilde(t0)), np.sqrt(self.n) * self.integral(h)

    def constant(self, t0=Fraction(1, 3), t1=Fraction(2, 3)):
        v, h = self.processes(t0, t1)
        return abs(v).max() / abs(h).max() / float(t0 * (1 - t0) / ((1 - t1) * (t1 - t0))) ** 0.5

    def zero(self):
        one = Fraction(1)
        times = [Fraction(k, self.n) for k in range(self.n + 1)]
        bridge = [
            self.tilde(t)[-1] - (self.rounds(t) - 1) / (self.rounds(one) - 1) * self.tilde(one)[-1] for t in times
        ]
        return abs(self.table[-1]).max() / np.abs(bridge).max()
