apiVersion: v2
name: osmc
description: Track epidemics live with online SMC², from Kafka to Kafka.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [epidemiology, kafka, dask]
