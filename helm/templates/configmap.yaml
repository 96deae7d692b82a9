apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "matsketch.metadata" (dict "root" .) | nindent 2 }}
data:
  matsketch.yaml: |
    {{- include "matsketch.config" . | nindent 4 }}
