{{- $chosen := .Values.prometheusRule }}
{{- if $chosen.enabled }}
{{- $scope := printf `namespace="%s",job="%s"` .Release.Namespace (include "matsketch.fullname" .) }}
{{- $group := (.Files.Get "files/alerts.yaml" | replace `job="matsketch"` $scope | fromYaml).groups | first }}
{{- $rules := list }}
{{- $unknown := concat $chosen.disabled (keys $chosen.overrides) }}
{{- range $group.rules }}
{{- $unknown = without $unknown .alert }}
{{- if not (has .alert $chosen.disabled) }}
{{- $rules = append $rules (mergeOverwrite . (dig .alert dict $chosen.overrides)) }}
{{- end }}
{{- end }}
{{- with $unknown }}{{ fail (printf "prometheusRule: there is no alert %s" (first .)) }}{{ end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "matsketch.metadata" (dict "root" . "labels" $chosen.labels) | nindent 2 }}
spec:
  groups:
    - name: {{ $group.name }}
      rules:
        {{- toYaml $rules | nindent 8 }}
{{- end }}
