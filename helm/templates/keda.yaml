{{- $keda := .Values.keda }}
{{- if $keda.enabled }}
{{- $kafka := .Values.config.kafka }}
{{- $tls := .Values.kafka.tls }}
{{- $sasl := .Values.kafka.sasl }}
{{- if gt (int $keda.minReplicas) (int $keda.maxReplicas) }}
{{- fail "keda.minReplicas is above keda.maxReplicas" }}
{{- end }}
{{- if and $kafka.token_provider (not $keda.bootstrapServers) }}
{{- fail "KEDA cannot log in with config.kafka.token_provider: set keda.bootstrapServers to a listener that needs no token" }}
{{- end }}
{{- $brokers := list }}
{{- range include "matsketch.names" $kafka.bootstrap_servers | fromJsonArray }}
{{- /* KEDA would look for a Service of this name in its own namespace. */}}
{{- $brokers = append $brokers (regexReplaceAll "^([A-Za-z0-9-]+)(:[0-9]+)?$" . (printf "${1}.%s.svc${2}" $.Release.Namespace)) }}
{{- end }}
{{- $secrets := list }}
{{- with $sasl.existingSecret }}
{{- if $sasl.username }}
{{- fail "KEDA reads the user name from the Secret: set kafka.sasl.usernameKey, not kafka.sasl.username" }}
{{- end }}
{{- $secrets = append $secrets (dict "parameter" "username" "name" . "key" $sasl.usernameKey) }}
{{- $secrets = append $secrets (dict "parameter" "password" "name" . "key" $sasl.passwordKey) }}
{{- end }}
{{- with $tls.ca.existingSecret }}
{{- $secrets = append $secrets (dict "parameter" "ca" "name" . "key" $tls.ca.key) }}
{{- end }}
{{- with $tls.client.existingSecret }}
{{- $secrets = append $secrets (dict "parameter" "cert" "name" . "key" $tls.client.certKey) }}
{{- $secrets = append $secrets (dict "parameter" "key" "name" . "key" $tls.client.keyKey) }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "matsketch.metadata" (dict "root" . "suffix" "worker") | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: StatefulSet
    name: {{ include "matsketch.fullname" . }}-worker
  minReplicaCount: {{ $keda.minReplicas }}
  maxReplicaCount: {{ $keda.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # A worker that leaves makes the lag jump for a while. That must not bring it back.
        scaleUp:
          {{- /* `helm upgrade --reuse-values` does not bring the defaults of newer values. */}}
          stabilizationWindowSeconds: {{ dig "scaleUpAfterSeconds" 180 $keda }}
        # Each step moves partitions, and their state with them.
        scaleDown:
          stabilizationWindowSeconds: {{ $keda.scaleDownAfterSeconds }}
          policies:
            - {type: Pods, value: 1, periodSeconds: 300}
  triggers:
    {{- range include "matsketch.names" $kafka.input_topics | fromJsonArray }}
    - type: kafka
      metadata:
        bootstrapServers: {{ $keda.bootstrapServers | default $brokers | join "," | quote }}
        consumerGroup: {{ include "matsketch.group" $ | quote }}
        topic: {{ quote . }}
        lagThreshold: {{ $keda.lagThreshold | int64 | quote }}
        offsetResetPolicy: earliest
        tls: {{ $tls.enabled | ternary "enable" "disable" }}
        {{- if $sasl.existingSecret }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512") $sasl.mechanism }}
        {{- end }}
      {{- if $secrets }}
      authenticationRef:
        name: {{ include "matsketch.fullname" $ }}
      {{- end }}
    {{- end }}
{{- with $secrets }}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "matsketch.metadata" (dict "root" $) | nindent 2 }}
spec:
  secretTargetRef:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- end }}
