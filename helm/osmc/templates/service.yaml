apiVersion: v1
kind: Service
metadata:
  {{- include "osmc.metadata" (list . "") | nindent 2 }}
    app.kubernetes.io/component: service
spec:
  clusterIP: None
  # It serves only metrics, which matter most when a pod is not ready.
  publishNotReadyAddresses: true
  selector:
    {{- include "osmc.selector" (list . "service") | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "osmc.metadata" (list . "") | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "osmc.metadata" (list . "") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "osmc.selector" (list . "service") | nindent 6 }}
