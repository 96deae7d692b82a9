{{- $persistence := .Values.worker.persistence }}
{{- $metadata := dict "root" . "suffix" "worker" "labels" (dict "app.kubernetes.io/component" "worker") -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "matsketch.metadata" $metadata | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.worker.replicas }}
  {{- end }}
  serviceName: {{ include "matsketch.fullname" . }}-worker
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
  {{- include "matsketch.metadata" $metadata | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "matsketch.selector" . | nindent 4 }}
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: {{ include "matsketch.port" . }}, targetPort: http}
