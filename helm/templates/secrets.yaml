{{- $managed := include "matsketch.managedSecrets" . | splitList "," }}
{{- $drawn := dict "seed" (printf "1%s" (randNumeric 18)) "token" (randAlphaNum 40) }}
{{- $named := list .Values.seed.existingSecret .Values.httpToken.existingSecret }}
{{- range $suffix, $values := dict "seed" .Values.seed "token" .Values.httpToken }}
{{- $name := printf "%s-%s" (include "matsketch.fullname" $) $suffix }}
{{- $stored := lookup "v1" "Secret" $.Release.Namespace $name }}
{{- $isManaged := has $suffix $managed }}
{{- $canAddKey := and $isManaged (eq $suffix "token") }}
{{- if and $stored (not $values.existingSecret) (not $canAddKey) (not (dig "data" $values.key "" $stored)) }}
{{- fail (printf "the Secret %s exists, but has no key %q" $name $values.key) }}
{{- end }}
{{- if $isManaged }}
{{- $data := dict }}
{{- $annotations := dict }}
{{- if or (eq $suffix "seed") (has $name $named) }}
{{- $data = dig "data" dict $stored }}
{{- $annotations = dict "helm.sh/resource-policy" "keep" }}
{{- end }}
{{- if not $values.existingSecret }}
{{- $_ := set $data $values.key (dig "data" $values.key (get $drawn $suffix | b64enc) $stored) }}
{{- end }}
{{- /* A restored Secret's labels belong to whoever restored it, and Helm may not change them. */}}
{{- $labels := pick (dig "metadata" "labels" dict $stored) "helm.sh/chart" "app.kubernetes.io/version" }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "matsketch.metadata" (dict "root" $ "suffix" $suffix "labels" $labels "annotations" $annotations) | nindent 2 }}
{{- if eq $suffix "seed" }}
# A rendering that could not see the stored seed is refused, and does not replace it.
immutable: true
{{- end }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
{{- end }}
