{{- if not .Values.seed.existingSecret }}
{{- $stored := lookup "v1" "Secret" .Release.Namespace (include "matsketch.seedSecret" .) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "matsketch.metadata" (dict "root" . "suffix" "seed" "annotations" (dict "helm.sh/resource-policy" "keep")) | nindent 2 }}
# A rendering that could not see the stored seed is refused, and does not replace it.
immutable: true
data:
  {{ .Values.seed.key | quote }}: {{ dig "data" .Values.seed.key (printf "1%s" (randNumeric 18) | b64enc) $stored | quote }}
{{- end }}
{{- if not .Values.httpToken.existingSecret }}
{{- $stored := lookup "v1" "Secret" .Release.Namespace (include "matsketch.tokenSecret" .) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "matsketch.metadata" (dict "root" . "suffix" "token") | nindent 2 }}
data:
  {{ .Values.httpToken.key | quote }}: {{ dig "data" .Values.httpToken.key (randAlphaNum 40 | b64enc) $stored | quote }}
{{- end }}
