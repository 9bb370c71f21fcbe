# Buddyline on a cluster that has its own Kafka and Redis, and KEDA. See docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: buddyline
labels:
  - pairs: {app.kubernetes.io/part-of: buddyline}
    includeTemplates: true
resources:
  - services.yaml
  - models.yaml
  - volumes.yaml
  - network.yaml
  - budgets.yaml
  - scaling.yaml
images:
  - name: buddyline
    newName: registry.example.com/buddyline
    newTag: 0.1.0
configMapGenerator:
  - name: buddyline
    literals:
      - BUDDYLINE_KAFKA=kafka.example.com:9093
      - BUDDYLINE_KAFKA_PROTOCOL=SASL_SSL
      - BUDDYLINE_KAFKA_MECHANISM=SCRAM-SHA-512
      - BUDDYLINE_KAFKA_CA_FILE=/etc/buddyline/kafka-ca.pem
      - BUDDYLINE_REPLICATION=3
      - BUDDYLINE_PARTITIONS=6
      - BUDDYLINE_MODELS=models:8500
      - BUDDYLINE_GATEWAY=gateway:7400
patches:
  - path: patches/pod.yaml
    target: {kind: Deployment}
  - path: patches/service.yaml
    target: {kind: Deployment, labelSelector: app.kubernetes.io/component!=models}
  - path: patches/lag.yaml
    target: {kind: ScaledObject}
