# One small pod that runs your model: kubectl create configmap my-model --from-file model.py
model:
  configMap: my-model

dask:
  mode: none

checkpoints:
  type: ephemeral

cacheMiB: 256
resources:
  requests: {cpu: 500m, memory: 1Gi}
  limits: {memory: 1Gi}

settings:
  seed: 1
  inference: {n_theta: 400}
