"""From observations to posteriors: the tracker, file readers and the report. Knows no Kafka."""
