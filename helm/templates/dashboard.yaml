{{- with .Values.dashboard }}
{{- if .enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "matsketch.metadata" (dict "root" $ "suffix" "dashboard" "labels" .labels "annotations" .annotations) | nindent 2 }}
data:
  matsketch.json: |
    {{- $.Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
{{- end }}
