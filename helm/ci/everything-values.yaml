# Every option on.
image:
  repository: registry.example.com/matsketch
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
imagePullSecrets: [{name: registry}]
commonLabels: {team: network}
config:
  kafka:
    bootstrap_servers: ["kafka-0.example.com:9093", "kafka-1.example.com:9093"]
    input_topics: [flows-east, flows-west]
    group: backbone
    client: {session.timeout.ms: 60000, fetch.max.bytes: 20000000}
  window: {size: 5m, grace: 1m}
kafka:
  tls:
    enabled: true
    ca: {existingSecret: kafka-ca}
    client: {existingSecret: kafka-client}
  sasl: {existingSecret: kafka-user}
seed: {existingSecret: private}
httpToken: {existingSecret: private}
worker:
  resources:
    requests: {cpu: 1, memory: 1.5Gi}
    limits: {memory: 1.5Gi}
  persistence: {storageClass: fast, size: 10Gi}
  podAnnotations: {example.com/owner: network}
  podLabels: {tier: stream}
  nodeSelector: {kubernetes.io/os: linux}
  tolerations: [{key: dedicated, operator: Exists}]
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: topology.kubernetes.io/zone
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {app.kubernetes.io/name: matsketch, app.kubernetes.io/component: worker}
      matchLabelKeys: [app.kubernetes.io/instance]  # only the workers of this release
  priorityClassName: important
merger:
  affinity:
    nodeAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 1
          preference:
            matchExpressions: [{key: memory, operator: In, values: [large]}]
extraEnv: [{name: TZ, value: UTC}]
extraEnvFrom: [{configMapRef: {name: site, optional: true}}]
extraVolumes: [{name: scratch, emptyDir: {}}]
extraVolumeMounts: [{name: scratch, mountPath: /scratch}]
serviceAccount:
  name: sketcher
  annotations: {example.com/role: kafka}
service:
  port: 80
  annotations: {example.com/internal: "true"}
ingress:
  enabled: true
  className: traefik
  host: matsketch.example.com
  tlsSecret: matsketch-tls
  annotations: {cert-manager.io/cluster-issuer: internal}
podDisruptionBudget: {enabled: true}
networkPolicy:
  enabled: true
  from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
  kafka:
    ports: [9093]
    to: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kafka}}}]
  extraEgress: [{ports: [{port: 443, protocol: TCP}]}]
serviceMonitor:
  enabled: true
  labels: {release: prometheus}
prometheusRule:
  enabled: true
  labels: {release: prometheus}
  disabled: [MatsketchEstimateFailing]
  overrides:
    MatsketchLagging: {for: 30m, labels: {severity: critical}}
dashboard:
  enabled: true
  annotations: {grafana_folder: Network}
keda: {enabled: true}
