# docs/kubernetes.md explains how to choose these.

image:
  # No image is published: build the Dockerfile and name your registry here.
  repository: matsketch
  tag: ""  # default: the chart's appVersion
  digest: ""  # sha256:..., used instead of the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""
commonLabels: {}

# matsketch's own config (docs/configuration.md). A change rolls the pods. The chart sets
# state_dir, http.host, http.port and memory_limit, and takes seed and secrets from Secrets.
# Helm reads a bare y, n, on or off as true or false, so quote a field of such a name.
config:
  kafka:
    bootstrap_servers: kafka:9092
    input_topics: [flows]
    output_topic: estimates
    # Default: the release's full name. No two installations on one Kafka may share it.
    group: ""
    client: {}
  log:
    format: json
  # While both are empty, files/starter.yaml is used: goflow2 flows, by source and destination.
  matrices: {}
  estimates: {}

kafka:
  tls:
    enabled: false
    # The brokers' authority. Default: the public ones that the image trusts.
    ca:
      existingSecret: ""
      key: ca.crt
    # A client certificate, for mutual TLS.
    client:
      existingSecret: ""
      certKey: tls.crt
      keyKey: tls.key
  sasl:
    existingSecret: ""  # turns SASL on
    mechanism: SCRAM-SHA-512  # or SCRAM-SHA-256, PLAIN
    username: ""  # for a Secret that holds only the password, as Strimzi's do
    usernameKey: username
    passwordKey: password

# Whoever knows the hash seed can craft keys that collide, and stored state fits one seed only.
# By default the chart draws one, and keeps it through upgrades and after uninstalling. Tools
# that render without a cluster (helm template, Argo CD) cannot, and need existingSecret.
seed:
  existingSecret: ""
  key: seed  # holds an integer

# Guards the merger's page and /api/. By default it is drawn once, like the seed.
httpToken:
  existingSecret: ""
  key: token

worker:
  replicas: 2  # more than the input has partitions would idle
  # The memory limit also sets matsketch's memory_limit: see "Sizing" in docs/kubernetes.md.
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 1Gi}
  persistence:
    # Without a volume that lasts, a new pod restores from the state topic.
    enabled: true
    size: 2Gi
    storageClass: ""
    accessModes: [ReadWriteOnce]
    whenScaled: Delete
    whenDeleted: Retain
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # Default: spread over nodes where possible. A constraint needs a labelSelector, or it counts no
  # pods: ci/everything-values.yaml has an example.
  topologySpreadConstraints: []
  priorityClassName: ""

merger:
  resources:
    requests: {cpu: 250m, memory: 2Gi}
    limits: {memory: 2Gi}
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []
  priorityClassName: ""

# For every pod.
extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []

# A worker gives its last checkpoint 15 s, and then closes its connections.
terminationGracePeriodSeconds: 60

# The start-up and liveness probes ask /healthz, which follows the poll loop and stays well while
# Kafka is away. The readiness probe asks /readyz, which waits for Kafka and the restore.
# The merger also fails it while output has stalled.
probes:
  startup: {periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150}
  readiness: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}
  liveness: {periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 3}

# These meet the "restricted" Pod Security Standard. On OpenShift, set the three ids to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

serviceAccount:
  create: true
  name: ""
  annotations: {}

# The merger's page and API.
service:
  type: ClusterIP
  port: 9464
  annotations: {}

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

networkPolicy:
  enabled: false
  # Peers that may reach the HTTP port: Prometheus, the ingress controller. Default: the pods of
  # this namespace.
  from: []
  # Besides DNS, pods may reach only these ports, at these peers. Default peers: any.
  kafka:
    ports: [9092, 9093, 9098]  # 9098 is Amazon MSK's, for IAM logins
    to: []
  extraEgress: []

# The Prometheus operator's resources.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Names of alerts in files/alerts.yaml to leave out.
  disabled: []
  # Fields to replace, by alert: {MatsketchLagging: {for: 30m, labels: {severity: critical}}}
  overrides: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
  annotations: {}

# Scales the workers on the group's lag.
keda:
  enabled: false
  minReplicas: 1
  maxReplicas: 8
  # The brokers, as KEDA reaches them from its own namespace. Default: those of config.kafka, where
  # a name without a dot, such as kafka, becomes kafka.NAMESPACE.svc.
  bootstrapServers: ""
  # Records for each worker. Offsets are committed once an interval, so keep this well above
  # what one worker reads in that time.
  lagThreshold: 2000000
  # How long the lag must stay high. A removed or restarting worker's partitions are not read for
  # up to session.timeout.ms (45 s), and that backlog must be gone again within this time.
  scaleUpAfterSeconds: 180
  scaleDownAfterSeconds: 900
