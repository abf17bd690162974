import numpy as np
import pytest

from osmc.surveillance.simulated_outbreaks import simulate_outbreaks


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_stories_hold_under_any_seed(seed):
    observations, truths = simulate_outbreaks(seed)
    assert {observation.stream for observation in observations} == truths.keys()
    assert all(stream.startswith("simulated") for stream in truths)
    rt = {stream: np.array(list(truth.rt.values())) for stream, truth in truths.items()}
    assert rt["simulated-resurgence"][30:52].mean() < 1 < rt["simulated-resurgence"][-14:].mean()
    assert rt["simulated-wave"][-14:].mean() < 1 < rt["simulated-wave"][:14].mean()
    counts = [
        observation.value
        for observation in observations
        if observation.stream == "simulated-backlog"
    ]
    assert counts[60] > 3 * np.median(counts[50:70])
