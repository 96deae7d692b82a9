{{/* The pod template of both roles. Takes root and role. */}}
{{- define "matsketch.pod" -}}
{{- $root := .root }}
{{- $values := $root.Values }}
{{- $own := get $values .role }}
{{- $tls := $values.kafka.tls }}
metadata:
  labels:
    {{- merge (dict "app.kubernetes.io/component" .role) (include "matsketch.labels" $root | fromYaml) $own.podLabels | toYaml | nindent 4 }}
  annotations:
    checksum/config: {{ include "matsketch.config" $root | sha256sum | quote }}
    {{- with $own.podAnnotations }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  serviceAccountName: {{ include "matsketch.serviceAccount" $root }}
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ $values.terminationGracePeriodSeconds }}
  securityContext:
    {{- toYaml $values.podSecurityContext | nindent 4 }}
  {{- with $values.imagePullSecrets }}
  imagePullSecrets:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- range $key := list "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
  {{- with get $own $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- if and (eq .role "worker") (not $own.topologySpreadConstraints) }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "matsketch.selector" $root | nindent 10 }}
          app.kubernetes.io/component: worker
  {{- end }}
  containers:
    - name: {{ .role }}
      {{- with $values.image }}
      image: {{ .digest | empty | ternary (printf "%s:%s" .repository (.tag | default $root.Chart.AppVersion)) (printf "%s@%s" .repository .digest) | quote }}
      imagePullPolicy: {{ .pullPolicy }}
      {{- end }}
      args: [run, --config, /etc/matsketch/config/matsketch.yaml, --role, {{ .role }}]
      env:
        {{- include "matsketch.env" . | trim | nindent 8 }}
      {{- with $values.extraEnvFrom }}
      envFrom:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      ports:
        - name: http
          containerPort: {{ include "matsketch.port" $root }}
      {{- /* A release may be installed before its producers create the input topic. */}}
      {{- range $probe, $path := dict "startup" "/healthz" "readiness" "/readyz?exclude=no_input_topic" "liveness" "/healthz" }}
      {{ $probe }}Probe:
        httpGet: {path: {{ quote $path }}, port: http}
        {{- get $values.probes $probe | toYaml | nindent 8 }}
      {{- end }}
      resources:
        {{- toYaml $own.resources | nindent 8 }}
      securityContext:
        {{- toYaml $values.securityContext | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
        - {name: config, mountPath: /etc/matsketch/config, readOnly: true}
        {{- if eq .role "worker" }}
        - {name: state, mountPath: /var/lib/matsketch}
        {{- end }}
        - {name: tmp, mountPath: /tmp}
        {{- if or $tls.ca.existingSecret $tls.client.existingSecret }}
        - {name: tls, mountPath: /etc/matsketch/tls, readOnly: true}
        {{- end }}
        {{- with $values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumes:
    - name: config
      configMap:
        name: {{ include "matsketch.fullname" $root }}
    - name: tmp
      emptyDir: {sizeLimit: 256Mi}
    {{- if and (eq .role "worker") (not $own.persistence.enabled) }}
    - name: state
      emptyDir: {}
    {{- end }}
    {{- if or $tls.ca.existingSecret $tls.client.existingSecret }}
    - name: tls
      projected:
        defaultMode: 288  # 0440
        sources:
          {{- with $tls.ca.existingSecret }}
          - secret:
              name: {{ . | quote }}
              items:
                - {key: {{ $tls.ca.key | quote }}, path: ca.crt}
          {{- end }}
          {{- with $tls.client.existingSecret }}
          - secret:
              name: {{ . | quote }}
              items:
                - {key: {{ $tls.client.certKey | quote }}, path: client.crt}
                - {key: {{ $tls.client.keyKey | quote }}, path: client.key}
          {{- end }}
    {{- end }}
    {{- with $values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{- define "matsketch.env" -}}
{{- $values := .root.Values }}
{{- include "matsketch.secretEnv" (list "MATSKETCH_SEED" (include "matsketch.seedSecret" .root) $values.seed.key) }}
{{- if eq .role "worker" }}
{{- /* A static member gets its partitions back after a restart, with no rebalance. */}}
- name: MATSKETCH_KAFKA__CLIENT__GROUP_INSTANCE_ID
  valueFrom:
    fieldRef: {fieldPath: metadata.name}
{{- else }}
{{- include "matsketch.secretEnv" (list "MATSKETCH_HTTP__TOKEN" (include "matsketch.tokenSecret" .root) $values.httpToken.key) }}
{{- end }}
{{- with include "matsketch.memoryLimit" ((get $values .role).resources | default dict) }}
- name: MATSKETCH_MEMORY_LIMIT
  value: {{ quote . }}
{{- end }}
{{- $sasl := $values.kafka.sasl }}
{{- if $sasl.existingSecret }}
{{- if $sasl.username }}
- name: MATSKETCH_KAFKA__CLIENT__SASL_USERNAME
  value: {{ $sasl.username | quote }}
{{- else }}
{{- include "matsketch.secretEnv" (list "MATSKETCH_KAFKA__CLIENT__SASL_USERNAME" $sasl.existingSecret $sasl.usernameKey) }}
{{- end }}
{{- include "matsketch.secretEnv" (list "MATSKETCH_KAFKA__CLIENT__SASL_PASSWORD" $sasl.existingSecret $sasl.passwordKey) }}
{{- end }}
{{- with $values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* Takes a list: the variable, the Secret, the key. */}}
{{- define "matsketch.secretEnv" }}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: {name: {{ index . 1 | quote }}, key: {{ index . 2 | quote }}}
{{- end }}
