# Three replicas on a secured Kafka, with checkpoints in S3 and all the monitoring.
replicas: 3

kafka:
  bootstrapServers: kafka-bootstrap.kafka:9093
  tls:
    enabled: true
    caSecret: kafka-ca
  sasl:
    mechanism: SCRAM-SHA-512
    secret: osmc-kafka-user

checkpoints:
  type: bucket
  bucket:
    url: s3://surveillance/osmc
    options: {region: eu-west-1}
    secret: osmc-s3

settings:
  kafka: {partitions: 24, replication_factor: 3}

networkPolicy:
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

serviceMonitor: {enabled: true}
prometheusRule: {enabled: true}
dashboards: {enabled: true}
