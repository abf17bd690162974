"""Memory for particles is bounded, however many streams there are."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from osmc.consumer.checkpoints.cache import Owner, ParticleCache
from tests.consumer.harness.deployment import outbreaks


@given(
    budget=st.integers(0, 100),
    puts=st.lists(st.tuples(st.sampled_from("abcde"), st.integers(1, 60), st.floats(0, 3))),
)
def test_the_budget_holds_and_the_newest_particles_are_never_lost(budget, puts):
    # The particles stand for their own checkpoint.
    store = SimpleNamespace(save=lambda *where: where[-1], load=lambda _, saved: saved)
    cache, newest, named = ParticleCache(store, budget), {}, {}
    for stream, size, work in puts:
        newest[stream] = SimpleNamespace(nbytes=size)
        cache.put(Owner(0, 1, named.__setitem__), stream, newest[stream], work)
        assert cache.nbytes <= budget
        assert all(cache.get(name, named.get(name)) is newest[name] for name in newest)
    cache.release(0)
    assert cache.nbytes == 0


def test_more_streams_than_the_budget_holds(deployment):
    budget, streams = 100_000, [f"district {number}" for number in range(40)]
    instance = deployment.serve({"service.cache_bytes": budget})
    for days in (2, 4):
        deployment.publish(outbreaks(streams, days, days - 2))
        deployment.wait_until_current()
        assert 0 < instance.metric("osmc_cache_size_bytes") <= budget
    deployment.assert_exact()
    assert sum(path.stat().st_size for path in deployment.checkpoints().values()) > 3 * budget
    assert instance.metric("osmc_checkpoint_operations_total", operation="read") > 20
