"""The mathematics: kernels, models and algorithms. Knows no dates, files or Kafka."""
