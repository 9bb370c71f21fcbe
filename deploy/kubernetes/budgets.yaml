# A drain takes one pod of each kind at a time. The other services have one pod, which may go.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app.kubernetes.io/component: gateway}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: stage}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app.kubernetes.io/component: stage}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: models}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app.kubernetes.io/component: models}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: notifier}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app.kubernetes.io/component: notifier}}
