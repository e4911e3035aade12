"""The simulation of CALDERA's paper, for tests and benchmarks."""

import numpy as np

from dgm.core.native.bits import pack
from dgm.significant.simulate import SimulatedStudy


def paper_simulation(
    n_samples: int = 50, n_nodes: int = 1000, control_share: float = 0.5, seed: int = 0
) -> SimulatedStudy:
    """Section S-4: nine tenths of the nodes are noise with three random edges each; the rest are signals of ten.

    The paper does not say how a signal's nodes are joined. Here they form a path, with one edge to the noise.
    """
    rng = np.random.default_rng(seed)
    is_case = rng.random(n_samples) >= control_share
    n_signals = n_nodes // 100
    n_noise = n_nodes - 10 * n_signals
    signals = rng.random((n_signals, 1, n_samples)) < np.where(is_case, 0.95, 0.05)
    shares = rng.random((n_signals, 10, n_samples)) < 0.9
    shares[:, 0] |= ~shares.any(axis=1)
    flags = np.vstack([rng.random((n_noise, n_samples)) < 0.5, (signals & shares).reshape(-1, n_samples)])
    noise = np.repeat(np.arange(n_noise), 3)
    causal = np.arange(n_noise, n_nodes)
    previous = np.where((causal - n_noise) % 10, causal - 1, rng.integers(n_noise, size=len(causal)))
    edges = np.vstack(
        [
            np.column_stack([noise, (noise + rng.integers(1, n_noise, len(noise))) % n_noise]),
            np.column_stack([previous, causal]),
        ]
    )
    return SimulatedStudy(edges, pack(flags), is_case, np.zeros(n_samples, int), causal)
