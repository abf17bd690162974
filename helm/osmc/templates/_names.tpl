{{- define "osmc.name" -}}
{{- $name := contains "osmc" .Release.Name | ternary .Release.Name (printf "%s-osmc" .Release.Name) -}}
{{- $name | trunc 47 | trimSuffix "-" -}}
{{- end }}

{{- define "osmc.release" -}}
app.kubernetes.io/name: osmc
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "osmc.labels" -}}
{{ include "osmc.release" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{/* Takes the root and a component. */}}
{{- define "osmc.selector" -}}
{{ include "osmc.release" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes the root and a suffix for the name. */}}
{{- define "osmc.metadata" -}}
name: {{ include "osmc.name" (first .) }}{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "osmc.labels" (first .) | nindent 2 }}
{{- end }}
