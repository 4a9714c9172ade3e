"""Algorithm 1 of the OMS paper, line by line, with dense tables and one step at a time.

It shares no code with the product. Where the paper is silent it follows docs/oms.md: the aperiodicity step, ties
to the least tried action, and start-up steps that do not count.
"""

from math import log, sqrt

import numpy as np


def evi(r_hat, p_hat, tried, r_radius, p_radius, precision):
    states, actions = r_hat.shape
    u = np.zeros(states)
    while True:
        q = np.zeros((states, actions))
        for s, a in np.ndindex(states, actions):
            ascending, p = np.argsort(u), p_hat[s, a].copy()
            p[ascending[-1]] = min(1, p[ascending[-1]] + p_radius[s, a] / 2) if p.any() else 1
            for worst in ascending[:-1]:
                p[worst] = max(0, p[worst] - max(0, p.sum() - 1))
            q[s, a] = min(1, r_hat[s, a] + r_radius[s, a]) + p @ u
        change = q.max(axis=1) - u
        if change.max() - change.min() < precision:
            policy = [min(np.flatnonzero(q[s] >= q[s].max() - 1e-12), key=lambda a: tried[s, a]) for s in range(states)]
            return policy, change.min(), u.max() - u.min()
        u = u + 0.9 * change


def literal_oms(world, sizes, A, horizon, delta=0.05, counts="all", radius_scale=1, penalty_scale=1, test_scale=1):
    """`world.states()` gives each model's state, or None during start-up. Returns a row for each run that ended."""
    models = range(len(sizes))
    transitions = [np.zeros((S, A, S)) for S in sizes]
    rewards = [np.zeros((S, A)) for S in sizes]
    rows = []

    def N(phi):
        return np.maximum(1, transitions[phi].sum(axis=2))

    t, k, Phi = 1, 0, list(models)  # line 1
    while True:  # line 2
        k, j, same_episode = k + 1, 1, True  # line 3
        N_tk, v_k = [N(phi) for phi in models], [np.zeros((S, A)) for S in sizes]
        while same_episode:  # line 4
            t_kj, delta_t = t, delta / (36 * t**2)  # line 5
            plans, pen = {}, {}
            for phi in Phi:  # line 6
                S = sizes[phi]
                p_radius = radius_scale * np.sqrt(2 * log(2**S * S * A * t / delta_t) / N(phi))
                r_radius = radius_scale * np.sqrt(log(2 * S * A * t / delta_t) / (2 * N(phi)))
                p_hat, tried = transitions[phi] / N(phi)[:, :, None], transitions[phi].sum(axis=2)
                plans[phi] = _, _, sp = evi(rewards[phi] / N(phi), p_hat, tried, r_radius, p_radius, t**-0.5)
                c = 2 * sqrt(2 * S * A * log(2**S * S * A * t / delta_t)) + 2 * sqrt(2 * log(1 / delta_t))
                c_prime = 2 * sqrt(2 * S * A * log(2 * S * A * t / delta_t))
                pen[phi] = penalty_scale * (2 ** (-j / 2) * c * sp + 2 ** (-j / 2) * c_prime + 2**-j * sp)
            chosen = max(Phi, key=lambda phi: plans[phi][1] - pen[phi])  # line 7
            (pi, rho, sp), S = plans[chosen], sizes[chosen]  # line 8
            same_run, v_kj, collected, ell, run = True, np.zeros((S, A)), 0, 0, j  # line 9
            while same_run:  # line 10
                if t > horizon:
                    return rows
                before = world.states()
                s = before[chosen]
                a = world.random_action() if s is None else pi[s]  # line 11
                r = world.step(a)
                for phi, (old, new) in enumerate(zip(before, world.states(), strict=True)):
                    if None not in (old, new) and (counts == "all" or phi == chosen):
                        transitions[phi][old, a, new] += 1
                        rewards[phi][old, a] += r
                t += 1  # line 22
                if s is None:
                    continue
                v_kj[s, a] += 1
                v_k[chosen][s, a] += 1
                collected, ell = collected + r, ell + 1
                lob = (
                    2 * np.sqrt(2 * v_kj * log(2 * S * A * t_kj / delta_t)).sum()
                    + 2 * sp * np.sqrt(2 * v_kj * log(2**S * S * A * t_kj / delta_t)).sum()
                    + 2 * sp * sqrt(2 * ell * log(1 / delta_t))
                    + sp
                )
                if collected < ell * rho - test_scale * lob:  # lines 12 and 13
                    same_run, same_episode, why = False, False, "test"  # line 14
                    Phi.remove(chosen)  # line 15
                    Phi = Phi or list(models)  # line 16
                elif v_k[chosen][s, a] == N_tk[chosen][s, a]:  # line 17
                    same_run, same_episode, why = False, False, "cap"  # line 18
                elif ell == 2**j:  # line 19
                    same_run, j, why = False, j + 1, "length"  # line 20
            rows.append((k, run, t_kj, t - t_kj, chosen, why, rho, pen[chosen], sp, collected))
