{{- define "matsketch.port" }}9464{{ end }}

{{- define "matsketch.group" -}}
{{ .Values.config.kafka.group | default (include "matsketch.fullname" .) }}
{{- end }}

{{/* A JSON list, from a list or from one text of comma-separated names. */}}
{{- define "matsketch.names" -}}
{{ join "," . | nospace | splitList "," | toJson }}
{{- end }}

{{/* The config file: the values, and what the pod's layout decides. */}}
{{- define "matsketch.config" -}}
{{- include "matsketch.checkValues" . }}
{{- $config := deepCopy .Values.config }}
{{- if not (or $config.matrices $config.estimates) }}
{{- $config = mergeOverwrite (.Files.Get "files/starter.yaml" | fromYaml) $config }}
{{- end }}
{{- $kafka := dict "group" (include "matsketch.group" .) "client" (include "matsketch.client" . | fromYaml) }}
{{- $http := dict "host" "0.0.0.0" "port" (include "matsketch.port" . | int) }}
{{- $defaults := dict "http" $http }}
{{- if eq (dig "group.protocol" "classic" $config.kafka.client) "classic" }}
{{- /* Long enough for a static member's pod to restart. The other protocol leaves it to the broker. */}}
{{- $_ := set $defaults "kafka" (dict "client" (dict "session.timeout.ms" 45000)) }}
{{- end }}
{{- $config = mergeOverwrite $defaults $config (dict "kafka" $kafka "state_dir" "/var/lib/matsketch/state") }}
{{- toYaml $config }}
{{- end }}

{{/* librdkafka's settings for TLS and SASL, less the credentials. */}}
{{- define "matsketch.client" -}}
{{- $tls := .Values.kafka.tls }}
{{- $sasl := .Values.kafka.sasl }}
{{- if $sasl.existingSecret }}
security.protocol: {{ $tls.enabled | ternary "SASL_SSL" "SASL_PLAINTEXT" }}
sasl.mechanism: {{ $sasl.mechanism }}
{{- else if $tls.enabled }}
{{- /* The config may have a SASL login of its own, with tokens. */}}
{{- $kafka := .Values.config.kafka }}
{{- $ownLogin := or $kafka.token_provider (eq (dig "client" "security.protocol" "" $kafka | toString | upper) "SASL_SSL") }}
security.protocol: {{ if $ownLogin }}SASL_SSL{{ else }}SSL{{ end }}
{{- end }}
{{- if $tls.ca.existingSecret }}
ssl.ca.location: /etc/matsketch/tls/ca.crt
{{- end }}
{{- if $tls.client.existingSecret }}
ssl.certificate.location: /etc/matsketch/tls/client.crt
ssl.key.location: /etc/matsketch/tls/client.key
{{- end }}
{{- end }}

{{/* Mistakes that the schema could refuse, but not explain. */}}
{{- define "matsketch.checkValues" -}}
{{- $config := .Values.config }}
{{- $tls := .Values.kafka.tls }}
{{- $elsewhere := dict
  "seed" "put it in a Secret, and set seed.existingSecret"
  "state_dir" "state lives on the pod's volume"
  "memory_limit" "it follows worker.resources and merger.resources" }}
{{- range $key, $advice := $elsewhere }}
{{- if hasKey $config $key }}{{ fail (printf "config.%s cannot be set: %s" $key $advice) }}{{ end }}
{{- end }}
{{- if hasKey ($config.http | default dict) "port" }}
{{- fail "config.http.port cannot be set: use service.port" }}
{{- end }}
{{- if hasKey ($config.http | default dict) "token" }}
{{- fail "config.http.token would be stored in a ConfigMap: set httpToken.existingSecret" }}
{{- end }}
{{- range $key, $_ := $config.kafka.client }}
{{- if regexMatch "(password|secret|passphrase|key.pem)$" $key }}
{{- fail (printf "config.kafka.client.%s would be stored in a ConfigMap: use kafka.sasl, kafka.tls or extraEnv" $key) }}
{{- end }}
{{- end }}
{{- range $key, $_ := $config.kafka.token_options }}
{{- /* These are the options that matsketch keeps out of its logs. A token_file is no secret. */}}
{{- if regexReplaceAll "^.*(file|path|url)" (lower $key) "" | regexMatch "secret|pass|token|key|credential" }}
{{- fail (printf "config.kafka.token_options.%s would be stored in a ConfigMap: set MATSKETCH_KAFKA__TOKEN_OPTIONS__%s in extraEnv" $key (upper $key)) }}
{{- end }}
{{- end }}
{{- if and $config.kafka.token_provider .Values.kafka.sasl.existingSecret }}
{{- fail "config.kafka.token_provider and kafka.sasl are two logins: keep one" }}
{{- end }}
{{- if ne (empty $config.matrices) (empty $config.estimates) }}
{{- fail "set both config.matrices and config.estimates, or neither" }}
{{- end }}
{{- /* The environment can add matrices, or change the one that an estimate reads. */}}
{{- if not (or .Values.extraEnvFrom (toJson .Values.extraEnv | regexMatch "MATSKETCH_(MATRICES|ESTIMATES)")) }}
{{- range $name, $estimate := $config.estimates }}
{{- if not (hasKey $config.matrices (toString $estimate.matrix)) }}
{{- fail (printf "config.estimates.%s reads the matrix %v, which is not in config.matrices" $name $estimate.matrix) }}
{{- end }}
{{- end }}
{{- end }}
{{- if and (or $tls.ca.existingSecret $tls.client.existingSecret) (not $tls.enabled) }}
{{- fail "kafka.tls names a Secret, but kafka.tls.enabled is false" }}
{{- end }}
{{- end }}

{{/*
The bytes that sketches may take in a container with these resources; empty if they name no memory.
The rest covers what `matsketch plan` allows for the runtime and its buffers.
*/}}
{{- define "matsketch.memoryLimit" -}}
{{- with dig "limits" "memory" (dig "requests" "memory" "" .) . }}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := regexFind "[kKMGT]i?$" (toString .) }}
{{- $bytes := mulf (trimSuffix $unit (toString .)) (get $units $unit) | int64 }}
{{- $reserved := mul 512 1048576 }}
{{- if le $bytes $reserved }}{{ fail (printf "a memory limit of %v leaves nothing for sketches: allow more than 512Mi" .) }}{{ end }}
{{- sub $bytes $reserved }}
{{- end }}
{{- end }}
