from msgspec.structs import replace

from osmc.consumer.kafka.clients import partition_of
from osmc.consumer.monitoring.metrics import LOGGED_WARNINGS
from tests.consumer.harness.deployment import PARTITIONS, STREAMS, outbreaks


def test_other_spellings_are_warned_of_across_instances_and_at_a_limited_rate(stopped, caplog):
    instances = [stopped.serve(), stopped.serve()]
    for instance in instances:
        instance.wait_until_owning(lambda owned: 0 < owned < PARTITIONS)

    def counted(kind):
        return sum(one.metric("osmc_input_warnings_total", kind=kind) for one in instances)

    def logged(words):
        return [record for record in caplog.records if words in record.getMessage()]

    # Each old stream gets a double on each other partition, and so on the other instance too.
    doubles = [
        next(
            name
            for spaces in range(40)
            if partition_of(name := old.upper() + " " * spaces, PARTITIONS) == partition
        )
        for old in STREAMS[:2]
        for partition in (1, 2)
    ]
    stopped.publish(outbreaks([*doubles, "elsewhere"], 1))
    stopped.wait_until(lambda: counted("similar_stream") == len(doubles), "the warnings")
    assert sorted(record.stream for record in logged("The new stream")) == sorted(doubles)

    (report,) = outbreaks(STREAMS[:1], 1)
    stopped.publish([replace(report, value=1000 + n) for n in range(50)])
    stopped.wait_until(lambda: counted("replaced") == 50, "every one to be counted")
    assert len(logged("same as_of")) == LOGGED_WARNINGS
