"""The Kafka service: transactions, checkpoints, metrics and health."""
