{{- define "matsketch.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* 45 characters leave room for "-worker" and a StatefulSet's revision hash in a label. */}}
{{- define "matsketch.fullname" -}}
{{- $name := include "matsketch.name" . }}
{{- $joined := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- /* A release's name may hold dots, but a Service's or a pod's host name may not. */}}
{{- $fullname := .Values.fullnameOverride | default $joined | replace "." "-" | trunc 45 | trimSuffix "-" }}
{{- if not (regexMatch "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$" $fullname) }}
{{- fail (printf "%q cannot name Kubernetes objects: set fullnameOverride to lower-case letters, digits and -" $fullname) }}
{{- end }}
{{- $fullname }}
{{- end }}

{{- define "matsketch.selector" -}}
app.kubernetes.io/name: {{ include "matsketch.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "matsketch.labels" -}}
{{ include "matsketch.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- with .Values.commonLabels }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* Takes root, and optionally name, suffix, labels and annotations. */}}
{{- define "matsketch.metadata" -}}
name: {{ list (.name | default (include "matsketch.fullname" .root)) .suffix | compact | join "-" | quote }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "matsketch.labels" .root | fromYaml | merge (deepCopy (.labels | default dict)) | toYaml | nindent 2 }}
{{- with .annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "matsketch.serviceAccount" -}}
{{- $account := .Values.serviceAccount }}
{{- $account.name | default ($account.create | ternary (include "matsketch.fullname" .) "default") }}
{{- end }}

{{- define "matsketch.seedSecret" -}}
{{ .Values.seed.existingSecret | default (printf "%s-seed" (include "matsketch.fullname" .)) }}
{{- end }}

{{- define "matsketch.tokenSecret" -}}
{{ .Values.httpToken.existingSecret | default (printf "%s-token" (include "matsketch.fullname" .)) }}
{{- end }}
