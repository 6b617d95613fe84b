"""The method pages of the manual, written out again from their text alone: slow, and in float64.

For one complete series without gaps or cycles. It imports nothing from snjax.
"""

import numpy as np
from scipy import optimize, special, stats


def plus(a):
    return np.maximum(a, 0)


def bins(X, h):
    return np.array([part.mean() for part in np.split(X, h * np.arange(1, len(X) // h))])


def modes(M):
    """The frequencies, and the cosines as rows."""
    omega = np.pi * np.arange(M) / M
    phi = np.cos(np.outer(omega, np.arange(1, M + 1) - 1 / 2))
    return omega, phi / np.linalg.norm(phi, axis=1, keepdims=True)


def G(beta, y):
    omega, phi = modes(len(y))
    return phi.T @ (np.exp(-len(y) * beta**2 * omega**2 / 2) * (phi @ y))


def spectrum(omega, b, r, s):
    return omega**-b / abs(1 - r * np.exp(1j * omega) - s * np.exp(2j * omega)) ** 2


def z_f(f, t):
    c, L = f * ((8 * f + 1) / (8 * f + 3)) ** 2, np.log1p(t**2 / f)
    return np.sqrt((c + np.clip(3 - f, 0, 1) * (f - c) * (L - 1) / (L + 11)) * L)


def t_f(f, z):
    t = np.sqrt(f * np.expm1(z**2 / f))
    for _ in range(30):  # log(1 + t^2 / f) is all but proportional to z^2
        t = np.sqrt(f * np.expm1(np.log1p(t**2 / f) * (z / z_f(f, t)) ** 2))
    return t


def J(x):
    M = len(x)
    x = dict(enumerate(np.pad(x, 9, mode="symmetric"), start=-8))
    d = {i: x[i + 1] - x[i] for i in range(-7, M + 8)}
    a = {i: min(abs(d[i]), 1.8 * max(abs(d[i - 2]), abs(d[i + 2]))) for i in range(-5, M + 6)}
    A = sum(a[i] for i in range(1, M)) / (1 + sum(a[i] != 0 for i in range(1, M)))

    def c(i):
        before, after = [x[i - 2], x[i - 1], x[i]], [x[i + 1], x[i + 2], x[i + 3]]
        return max(min(after) - max(before), min(before) - max(after), 0)

    def jump(i):
        A_i = np.mean([a[i + j] for j in range(-6, 7) if abs(j) >= 2])
        return max(c(i), min(abs(d[i]), max(c(i - 1), c(i + 1)))) > 6.5 * M**-0.2 * max(A, A_i)

    return np.cumsum([0.0] + [0 if jump(i) else d[i] for i in range(1, M)])


def B(y):
    M = len(y)
    steps = [(np.arange(M) >= k) * (y[k:].mean() - y[:k].mean()) for k in range(M) if min(k, M - k) >= M / 8]
    return min(steps, key=lambda step: np.var(y - step))


def default(X, null="constant"):
    """cusum.md: the statistic and the persistence."""
    n, zero = len(X), null == "zero"
    x = bins(X, 1 if n < 32 else max(2, int(np.sqrt(n) / 4), n // 256)) - X.mean()
    M = len(x)
    omega, phi = modes(M)
    # 1. Residuals
    g = 1 / (1 + (np.arange(M) / min(4 / 3 * np.sqrt(M), M / 5)) ** 10)
    g[g < 0.01] = 0
    H = phi.T @ np.diag(1 - g) @ phi
    HJ, HB = H @ J(x), H @ B(J(x))
    e = HJ - np.clip(HJ @ HB / (HB @ HB), 0, 1) * HB
    # 2. Weights
    squares = np.pad(np.diff(e) ** 2, 1)
    D = (squares[:-1] + squares[1:]) / 2
    V = G(1, D + e**2 / 2)
    w = (V + 0.05 * V.mean()) ** (-1 / 2)
    w /= w.mean()
    eta = w.std()
    # 3. Whitening
    grid = np.linspace(-0.5, 0.99, 32)
    shown = [np.average(np.cos(omega), weights=(1 - g) ** 2 / (1 - 2 * r * np.cos(omega) + r**2)) for r in grid]
    rho_0 = np.interp(1 - w**2 @ D / (2 * w**2 @ e**2), shown, grid)
    y = x - B(x) - np.mean(x - B(x))
    rho_1 = plus(y[1:] @ y[:-1] / (y @ y)) + 30 / np.sqrt(M) * plus(y @ y / (x @ x) - 1 / 3)
    rho = min(rho_0, rho_1, 1 - 1.35 / np.sqrt(M))

    def W(y):
        return w ** (5 / 4) * np.append((1 - rho if zero else np.sqrt(1 - rho**2)) * y[0], y[1:] - rho * y[:-1])

    # 4. The self-normalized CUSUM
    v = W(e)
    Sigma = np.pad(v, (0, -M % 8)).reshape(-1, 8).sum(axis=1)
    sigma = np.sqrt((8 * v @ v - Sigma @ Sigma) / (7 * M))
    kappa = np.minimum(1, 4 * sigma / abs(v))
    m = -X.mean() if zero else kappa @ W(x) / (kappa @ W(np.ones(M)))

    def C(k):  # Beyond the end it stays at C_M, which is not zero for null="zero".
        return np.append(0, np.cumsum(kappa * W(x - m)))[np.clip(k, 0, M)] / sigma

    # 5. The statistic
    k = np.arange(M + 1)
    T_1 = max(abs(C(k)) / np.sqrt(M) * np.maximum(4 * k * (M - k) / M**2, 2 / M) ** (0 if zero else -1 / 8))
    T_2 = max(
        *(max(abs(C(k + el) - C(k))) / np.sqrt(el) for el in (4, 8, 16, 32)),
        *(max(abs(C(k + el) - 2 * C(k) + C(k - el))) / np.sqrt(2 * el) for el in (8, 16, 32)),
    )
    tau, share = np.mean(np.diff(x) == 0), 0.4 if zero else 1
    delta_1 = rho * (10 / M - 0.08) + share * 9.5 * eta / M**0.75 + 0.2 * tau**2
    delta_2 = share * plus(rho) ** 2 * min(55 / M, 0.7)
    T = np.exp(-delta_1) * max(np.exp(-delta_2) * T_1, 0.31 * np.exp(-delta_2 / 3) * T_2)
    return {"statistic": T, "persistence": min(rho_0, rho_1)}


NOISES = [  # b, r, s, p_S
    *[(0, 0, 0, 32), (0, -0.4, 0, 0.3), (0, 0.3, 0, 6), (0, 0.6, 0, 2.5), (0, 0.9, 0, 1)],
    *[(0, 0, 0.3, 12), (0, 0.3, 0.3, 6.5), (0.4, -0.2, 0, 23.5), (0.4, 0.15, 0, 3), (1, -0.3, 0, 4.5), (1, 0, 0, 2.5)],
    (0, 1.2, -0.27, 1),
    *[(0, 1.8 * np.cos(2 * np.pi / P), -(0.9**2), p) for P, p in [(20, 0.2), (13, 0.2), (8, 0.3)]],
    *[(0.4, 1.5 * np.cos(2 * np.pi / P), -(0.75**2), p) for P, p in [(6, 3), (2.7, 0.3)]],
]
WANDERS = [  # a, c, l
    *[(2, c, 0) for c in (16, 32, 64)],
    *[(4, c, 0) for c in (8, 16, 32, 64, 200)],
    *[(8, 12, 6), (8, 20, 6), (8, 24, 12), (8, 40, 12)],
]


def shapes(M):
    """The modes 1, ..., M - 1 of each shape, by the midpoint rule, and its prior weight."""
    u, ds = (np.arange(2048) + 1 / 2) / 2048, np.arange(1, 64) / 64
    rows = [(np.clip(64 * (u - d), -1 / 2, 1 / 2), min(d, 1 - d), 32 * d * (1 - d) / (ds @ (1 - ds))) for d in ds]
    rows += [(u, 1, 25)] + [(plus(u - d), 1 - d, 42 / 4) for d in (0.3, 0.45, 0.6, 0.75)]
    for el, count in [(0.08, 22), (0.16, 9), (0.32, 3)]:
        rows += [(np.exp(-3 * (u - d) ** 2 / el**2), el, 0.7 / 3 / count) for d in np.linspace(el, 1 - el, count)]
    rows += [(np.sin(np.pi * j * u), 2 / j, 0.3 / 16) for j in range(4, 17, 2)]
    rows += [(np.cos(np.pi * j * u), 2 / j, 0.3 / 16) for j in range(2, 11)]
    m, _, q = map(np.array, zip(*(row for row in rows if row[1] > min(2.5 / M, 0.2)), strict=True))
    return m @ np.cos(np.pi * np.outer(u, np.arange(1, M))) / len(u), q / q.sum()


def added_by_a_loud_start(x):
    N, added = len(x) - 1, np.zeros(len(x))
    sizes = abs(np.diff(x)) / abs(np.diff(x)).mean()
    squares = np.minimum(sizes, min(np.sort(sizes)[-2], 8)) ** 2
    squares, odds = squares / squares.mean(), []
    for m in range(2, int(0.3 * N + 0.01) + 1):
        u, v = squares[:m].mean() + 0.03**2, squares[m:].mean() + 0.03**2
        odds.append((u > v) * 0.05 / m * np.exp(min(-m / 2 * np.log(u) - (N - m) / 2 * np.log(v), 30)))
        added[:m] += odds[-1] * (u / v - 1)
    return added / (1 + sum(odds))


def auto(X):
    """auto.md: the statistic and the persistence."""
    x = bins(X, len(X) // 129 + 1)
    M = len(x)
    omega, phi = (part[1:] for part in modes(M))
    # 1. Weights
    E = (1 + added_by_a_loud_start(x) + added_by_a_loud_start(x[::-1])[::-1]) ** (-1 / 2)
    D = abs(x[2:] - x[:-2])
    moves = 1.7e-6 * abs(x - x.mean()).max() < D
    D = np.where(moves, D, D[moves].mean() / 3) * np.minimum(E[2:], E[:-2])
    for _ in range(2):
        D = np.minimum(M * D / D.sum(), 8)
    A = np.array([np.mean([D[j] for j in (i - 2, i) if 0 <= j < M - 2]) for i in range(M)])
    ell = np.log((plus(G(2 / np.pi, A / A.mean())) + 0.03) / 1.03)
    w = E * np.exp(-plus(1 - 0.25 * M / (ell @ ell) ** 2) * ell)
    y = phi @ (w * (x - w @ x / w.sum()))
    # 2. The statistic
    m, q = shapes(M)

    def log_likelihood(S):
        return -(M - 1) / 2 * np.log(y @ (y / S)) - np.log(S).sum() / 2

    without, with_change, lag_one = [], [], []
    for b, r, s, p in NOISES:
        S, p = spectrum(omega, b, r, s), p / sum(each[-1] for each in NOISES)
        log_L = log_likelihood(S)
        R2 = (m @ (y / S)) ** 2 / (y @ (y / S) * (m**2 @ (1 / S)))
        log_B = np.log(special.poch(M / 2 - 1 / 2, -1 / 2) / np.sqrt(np.pi)) - (M - 3) / 2 * np.log(1 - 0.9999 * R2)
        without.append(np.log(p) + log_L)
        with_change.append(np.log(p) + log_L + special.logsumexp(log_B, b=q))
        lag_one.append(S @ np.cos(omega) / S.sum())
    V = [(c**2 / (np.arange(1, M) ** 2 + el**2)) ** (a / 2) for a, c, el in WANDERS]
    wandering = [log_likelihood(spectrum(omega, 0, r, 0) * (1 + each)) for r in (0, 0.5) for each in V]
    T = np.logaddexp(special.logsumexp(with_change, b=0.98), special.logsumexp(wandering, b=0.02 / 24))
    T -= special.logsumexp(without)
    return {"statistic": T, "persistence": special.softmax(with_change) @ lag_one}


def trend(X, memory, q=0.95, alpha=0.05):
    """trend.md: the slope, its interval, the detectable slope and the p-value."""
    x, tau = (bins(y, len(X) // 129 + 1) for y in (X, np.arange(len(X))))
    x, tau, M = x - x.mean(), tau - tau.mean(), len(x)
    c = tau / np.linalg.norm(tau)
    beta = c @ x / np.linalg.norm(tau)
    # 1. Residuals
    e = x - (c @ x) * c
    if (x @ x) ** 2 > 10 * np.sum(x**4):
        moves = np.diff(J(e))
        moves = np.where(np.abs(np.diff(e)) > 1.5 * (moves @ moves) / np.abs(moves).sum(), moves, np.diff(e))
        e = np.r_[0, np.cumsum(moves)]
        e -= e.mean()
        e -= (c @ e) * c
    # 2. Heteroscedasticity
    a, el = np.diff(e) ** 2, c[:-1] ** 2 + c[1:] ** 2
    a, el = a / a.sum(), el / el.mean()
    lambda_0 = a @ el
    lam = max(1 / 4, 1 + (lambda_0 - 1) * plus(1 - 2 * a**2 @ (el - lambda_0) ** 2 / (lambda_0 - 1) ** 2))
    # 3. The spectrum
    rs = (-0.6, -0.4, -0.2, 0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.96)
    bs = {0: 1, 0.2: 1} | dict.fromkeys((0.4, 0.6, 0.8, 1, 1.2), {"short": 0, "auto": 1 / 20, "long": 1 / 5}[memory])
    candidates = [((1 - r**2) ** 2 * p, b, r, 0) for b, p in bs.items() for r in rs if p]
    candidates += [(0.002, 0, r, V) for r in (0, 0.3, 0.6) for V in (1e3, 1e4, 1e5, 3e6)]
    omega, phi = (part[1:] for part in modes(M))
    e, c, log_P, log_v = phi @ e, phi @ c, [], []
    for p, b, r, V in candidates:
        S = spectrum(omega, b, r, 0)
        U = S * (1 + V / np.arange(1, M) ** 4)
        Q = e @ (e / U) - (e @ (c / U)) ** 2 / (c @ (c / U))
        log_P.append(np.log(p) - ((M - 2) * np.log(Q) + np.log(c @ (c / U)) + np.log(U).sum()) / 2)
        log_v.append(np.log(lam * Q / (M - 2) * (c**2 @ S)))
    # 4. The interval and the p-value
    log_P, log_v, curve = np.array(log_P), np.array(log_v), np.array([V > 0 for *_, V in candidates])
    P, m = special.softmax(log_P), np.where(curve, *(special.softmax(log_P[j]) @ log_v[j] for j in (curve, ~curve)))
    f = max(3, 2 / (2 / (M - 2) + P @ (log_v - m) ** 2))
    sigma = np.exp(P @ log_v / 2) / np.linalg.norm(tau)
    half, level, power = sigma * t_f(f, stats.norm.ppf([(1 + q) / 2, 1 - alpha / 2, 0.8]))
    own = {"slope": beta, "lower": beta - half, "upper": beta + half, "detectable": level + power}
    own["pvalue"] = 2 * stats.norm.sf(z_f(f, abs(beta) / sigma))
    every = [own, *(trend(X, other, q, alpha) for other in ("short", "auto") if memory == "long")]
    return {field: (min if field == "lower" else max)(each[field] for each in every) for field in own}


def onset(trials, k, alpha=0.05):
    """onset.md, for one group whose baseline is the first k times. Positions count from zero, and -1 is none."""
    anomalies = trials - trials[:, :k].mean(axis=1, keepdims=True)
    N, n = anomalies.shape
    m, s, f = anomalies.mean(axis=0), stats.sem(anomalies), N - 1
    r = (anomalies - m) / np.linalg.norm(anomalies - m, axis=0)
    # Ties
    tied = np.array([[x[t] in [x[i] for i in (t - 1, t + 1) if 0 <= i < n] for t in range(n)] for x in trials])
    floored = np.sqrt(np.maximum(s**2, max(tied[:, A].mean() * np.mean(s[A] ** 2) for A in (slice(k), slice(k, n)))))
    # The band
    neighbours = np.sum(r[:, :-1] * r[:, 1:], axis=0)
    L = np.arccos(np.clip(neighbours, -1, 1)).sum()
    g = np.sqrt(f * (f + 1)) / (n * max(f - 1, 1)) * np.sum(r**3)

    def P(u):
        tails = 2 * stats.norm.sf(z_f(f, u))
        return min(tails + L / np.pi * (1 + u**2 / f) ** (-(f - 1) / 2), n * tails)

    def psi(g, u):
        return u * special.exprel(2 * plus(g) / 3 * min(u, 8))

    def psi_inverse(g, t):
        return optimize.brentq(lambda u: psi(g, u) - t, 0, t + 1)

    u = optimize.brentq(lambda u: P(u) - alpha, 0, 1e6)
    lower, upper = m - np.maximum(s * psi(-g, u), floored * u), m + np.maximum(s * psi(g, u), floored * u)
    lower[:k], upper[:k] = np.minimum(lower[:k], 0), np.maximum(upper[:k], 0)
    largest = max(min(psi_inverse(-g * np.sign(m[t]), abs(m[t]) / s[t]), abs(m[t]) / floored[t]) for t in range(k, n))
    pvalue = min(1, P(largest))
    band = {"lower": lower, "upper": upper, "pvalue": pvalue}
    t_1 = next((t for t in range(n) if lower[t] > 0 or upper[t] < 0), -1)
    if t_1 < 0:
        return band | {"latest": -1, "onset": -1, "offset": -1, "d": 0}
    y, noise = m * np.sign(m[t_1]), (plus(neighbours.mean()), np.mean(floored**2))
    start, d, _ = start_of_rise(y, k, t_1, *noise)
    # The offset
    near, far = (lower, upper) if m[t_1] > 0 else (-upper, -lower)
    over = next((t for t in range(t_1 + 1, n) if y[t] <= floored[t] and far[t] < y[t_1 : t + 1].max() / 2), n)
    stop = next((t for t in range(over, n) if lower[t] > 0 or upper[t] < 0), n)
    last = max(t for t in range(t_1, over) if near[t] > 0)
    after, fall, constant = start_of_rise(plus(y[:stop])[::-1], 0, stop - 1 - last, *noise)
    offset = -1 if stop == n and (constant or after == 0) else stop - after
    return band | {"latest": t_1, "onset": start, "offset": offset, "d": max(d, fall)}


def start_of_rise(y, earliest, t_1, rho, variance):
    """The estimate: its position and its d, and whether a constant is likelier. Every d is tried, also beyond 128."""
    peak = y[t_1 : next((t for t in range(t_1, len(y)) if y[t] < y[t_1 : t + 1].max() / 2), len(y))].max()
    e = next(t for t in range(t_1, len(y)) if y[t] >= 0.8 * peak)

    def ell(curve, first=1.0):
        R, Y = (np.r_[f * z[0], z[1:] - rho * z[:-1]] for f, z in ((first, curve), (np.sqrt(1 - rho**2), y[: e + 1])))
        return plus(R @ Y) ** 2 / (2 * variance * (1 - rho**2) * (R @ R))

    ds, shapes = (
        np.arange(e - t_1 + 1, e - earliest + 2),
        [(1, 1), (1, 1.5), (1, 2), *((1 / c, 4 / 3) for c in (2, 5, 20))],
    )
    logs = [[ell(np.clip((np.arange(e + 1) - e + d) / max(c * d, 1), 0, 1) ** p) for d in ds] for c, p in shapes]
    logs = logs - np.log(ds * len(shapes) * np.sum(1 / ds))  # with the prior
    d = ds[np.searchsorted(np.cumsum(special.softmax(logs).sum(0)), 1 / 2)]
    return e - d + 1, d, ell(np.ones(e + 1), np.sqrt(1 - rho**2)) > special.logsumexp(logs)
