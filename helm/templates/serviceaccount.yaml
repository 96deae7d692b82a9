{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $metadata := include "matsketch.metadata" (dict "root" . "annotations" .Values.serviceAccount.annotations) | fromYaml }}
  {{- set $metadata "name" (include "matsketch.serviceAccount" .) | toYaml | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
