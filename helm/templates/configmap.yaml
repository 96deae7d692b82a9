apiVersion: v1
kind: ConfigMap
metadata:
  {{- $annotations := dict "matsketch/managed-secrets" (include "matsketch.managedSecrets" .) }}
  {{- include "matsketch.metadata" (dict "root" . "annotations" $annotations) | nindent 2 }}
data:
  matsketch.yaml: |
    {{- include "matsketch.config" . | nindent 4 }}
