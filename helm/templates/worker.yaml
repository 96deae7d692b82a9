{{- $persistence := .Values.worker.persistence }}
{{- $labels := dict "app.kubernetes.io/component" "worker" }}
{{- $service := printf "%s-worker" (include "matsketch.serviceName" .) }}
{{- $live := lookup "apps/v1" "StatefulSet" .Release.Namespace (printf "%s-worker" (include "matsketch.fullname" .)) -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- $annotations := dict "matsketch/worker-replicas" (toString .Values.worker.replicas) }}
  {{- include "matsketch.metadata" (dict "root" . "suffix" "worker" "labels" $labels "annotations" $annotations) | nindent 2 }}
spec:
  {{- with include "matsketch.workerReplicas" . }}
  replicas: {{ . }}
  {{- end }}
  {{- /* Kubernetes refuses a change of this field. */}}
  serviceName: {{ dig "spec" "serviceName" $service $live }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "matsketch.selector" . | nindent 6 }}
      app.kubernetes.io/component: worker
  template:
    {{- include "matsketch.pod" (dict "root" . "role" "worker") | trim | nindent 4 }}
  {{- if $persistence.enabled }}
  persistentVolumeClaimRetentionPolicy:
    whenScaled: {{ $persistence.whenScaled }}
    whenDeleted: {{ $persistence.whenDeleted }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: state
      spec:
        accessModes: {{ toJson $persistence.accessModes }}
        {{- with $persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $persistence.size | quote }}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "matsketch.metadata" (dict "root" . "name" $service "labels" $labels) | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "matsketch.selector" . | nindent 4 }}
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: {{ include "matsketch.port" . }}, targetPort: http}
