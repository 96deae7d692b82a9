{{/*
What depends on the objects that are in the cluster already. `lookup` finds nothing under
`helm template` and Argo CD, so there each of these gives what a first install gets.
*/}}

{{/*
Which of the Secrets "seed" and "token" are part of this revision, with commas between them.

Helm deletes an object that the last revision had and this one lacks. It refuses to add an object
that it did not make. So a Secret that is still in use stays in the release if it was in it, and
stays out if someone else made it. The ConfigMap records the answer for the next upgrade.
*/}}
{{- define "matsketch.managedSecrets" -}}
{{- $fullname := include "matsketch.fullname" . }}
{{- $configMap := lookup "v1" "ConfigMap" .Release.Namespace $fullname }}
{{- $recorded := dig "metadata" "annotations" dict $configMap }}
{{- $named := list .Values.seed.existingSecret .Values.httpToken.existingSecret }}
{{- $managed := list }}
{{- range $suffix, $values := dict "seed" .Values.seed "token" .Values.httpToken }}
{{- $name := printf "%s-%s" $fullname $suffix }}
{{- $stored := lookup "v1" "Secret" $.Release.Namespace $name }}
{{- $isDefault := not $values.existingSecret }}
{{- $isOurs := and
  (eq (dig "metadata" "annotations" "meta.helm.sh/release-name" "" $stored) $.Release.Name)
  (eq (dig "metadata" "annotations" "meta.helm.sh/release-namespace" "" $stored) $.Release.Namespace)
  (eq (dig "metadata" "labels" "app.kubernetes.io/managed-by" "" $stored) "Helm") }}
{{- /* Release 0.1.0 recorded nothing. It had the Secret unless the values named another. */}}
{{- $wasManaged := and $configMap $isDefault }}
{{- if hasKey $recorded "matsketch/managed-secrets" }}
{{- $wasManaged = get $recorded "matsketch/managed-secrets" | splitList "," | has $suffix }}
{{- end }}
{{- if not $stored }}
{{- if $isDefault }}{{ $managed = append $managed $suffix }}{{ end }}
{{- else if and (or $isDefault (has $name $named)) (or $isOurs $wasManaged) }}
{{- $managed = append $managed $suffix }}
{{- end }}
{{- end }}
{{- join "," $managed }}
{{- end }}

{{/*
The number of workers for the StatefulSet. Empty means that the field is left out.

Helm 4 uses server-side apply. There, `kubectl scale` or an autoscaler becomes the owner of the
field, and an upgrade fails if it states another number. But if Helm is the only owner and leaves
the field out, Kubernetes sets it to 1. Helm 3 knows no owners, and has only the second problem.
*/}}
{{- define "matsketch.workerReplicas" -}}
{{- $name := printf "%s-worker" (include "matsketch.fullname" .) }}
{{- $live := lookup "apps/v1" "StatefulSet" .Release.Namespace $name }}
{{- $serverSide := false }}
{{- $owners := list }}
{{- range dig "metadata" "managedFields" list $live }}
{{- if and (eq .manager "helm") (eq .operation "Apply") }}{{ $serverSide = true }}{{ end }}
{{- if hasKey (dig "fieldsV1" "f:spec" dict .) "f:replicas" }}{{ $owners = append $owners .manager }}{{ end }}
{{- end }}
{{- $scaledByOthers := without $owners "helm" }}
{{- $wanted := toString .Values.worker.replicas }}
{{- $wantedBefore := dig "metadata" "annotations" "matsketch/worker-replicas" $wanted $live }}
{{- if .Values.keda.enabled }}
{{- if and $live (or (not $serverSide) (and $owners (not $scaledByOthers))) }}
{{- $live.spec.replicas }}
{{- end }}
{{- else if and $serverSide $scaledByOthers (eq $wanted $wantedBefore) }}
{{- $live.spec.replicas }}
{{- else }}
{{- .Values.worker.replicas }}
{{- end }}
{{- end }}

{{/*
The merger's Service. The workers' has "-worker" after this. Unlike other names, a Service's must
begin with a letter, except on new clusters: one that has accepted the plain name keeps it.
*/}}
{{- define "matsketch.serviceName" -}}
{{- $name := include "matsketch.fullname" . }}
{{- if or (regexMatch "^[a-z]" $name) (lookup "v1" "Service" .Release.Namespace $name) }}
{{- $name }}
{{- else }}
{{- printf "matsketch-%s" $name }}
{{- end }}
{{- end }}
