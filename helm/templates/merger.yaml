{{- $labels := dict "app.kubernetes.io/component" "merger" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "matsketch.metadata" (dict "root" . "suffix" "merger" "labels" $labels) | nindent 2 }}
spec:
  # One is enough: it rebuilds from the state topic, and workers do not wait for it.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "matsketch.selector" . | nindent 6 }}
      app.kubernetes.io/component: merger
  template:
    {{- include "matsketch.pod" (dict "root" . "role" "merger") | trim | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "matsketch.metadata" (dict "root" . "name" (include "matsketch.serviceName" .) "labels" $labels "annotations" .Values.service.annotations) | nindent 2 }}
spec:
  type: {{ .Values.service.type }}
  # The merger is unready while output has stalled, and that is when its page is needed most.
  publishNotReadyAddresses: true
  selector:
    {{- include "matsketch.selector" . | nindent 4 }}
    app.kubernetes.io/component: merger
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
