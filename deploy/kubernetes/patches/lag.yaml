# What every scaler has. Each change of size moves wearers, so it shrinks slowly.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: any}
spec:
  minReplicaCount: 1
  maxReplicaCount: 6  # BUDDYLINE_PARTITIONS: any more would be idle.
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleUp: {stabilizationWindowSeconds: 60}
        scaleDown: {stabilizationWindowSeconds: 900}
