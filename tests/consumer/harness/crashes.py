"""Killing the service at random moments under load, for a short test and for a long script."""

import random
import time

from tests.consumer.harness.deployment import STREAMS


def kill_at_random(deployment, kills, seed, on_kill=lambda count: None):
    """Kill one of two instances `kills` times, and check the results once the feed has ended."""
    rng = random.Random(seed)
    finish = deployment.feed(seconds_a_day=0.5)
    junk = deployment.connection.clients.producer()
    instances = [deployment.fork(), deployment.fork()]
    for count in range(kills):
        which = rng.randrange(2)
        victim = instances[which]
        # Most kills should hit an instance at work, and the rest one that is still taking over.
        if rng.random() < 0.8:
            victim.wait_until_owning(lambda owned: owned > 0)
        else:
            deployment.wait_until(lambda victim=victim: victim.url, "the instance to start")
        junk.produce(deployment.topics.observations, b"junk %d" % count, rng.choice(STREAMS))
        time.sleep(rng.uniform(0, 2))
        assert victim.returncode() is None, victim.log()
        victim.close()
        instances[which] = deployment.fork()
        on_kill(count + 1)
    assert junk.flush(180) == 0
    finish()
    results = deployment.assert_exact()
    letters = deployment.read(deployment.topics.dead_letter)
    assert len(letters) == len({letter["value"] for letter in letters}) == kills
    return results
