# KEDA scales on lag. Kafka takes a client certificate, and Dask is one that already runs.
keda:
  enabled: true
  maxReplicas: 6

kafka:
  bootstrapServers: kafka-bootstrap.kafka:9093
  tls:
    enabled: true
    caSecret: kafka-ca
    clientSecret: osmc-kafka-certificate

checkpoints:
  volume:
    accessMode: ReadWriteMany
    storageClass: shared

dask:
  mode: external
  address: tcp://scheduler.dask:8786
