"""Talking to Kafka: clients, topics, and short connections for commands."""
