"""A real Apache Kafka broker: in a container if an engine runs, else from Maven's jars on Java."""
