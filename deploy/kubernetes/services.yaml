# patches/ adds what these share. KEDA sets the replicas of the stages.
apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway, labels: {app.kubernetes.io/component: gateway}}
spec:
  replicas: 2
  selector: {matchLabels: {app.kubernetes.io/name: gateway}}
  template:
    metadata: {labels: {app.kubernetes.io/name: gateway, app.kubernetes.io/component: gateway}}
    spec:
      containers:
        - name: service
          args: [gateway]
          resources: {requests: {cpu: 300m, memory: 256Mi}, limits: {memory: 512Mi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: conditioning, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: conditioning}}
  template:
    metadata: {labels: {app.kubernetes.io/name: conditioning, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [conditioning]
          resources: {requests: {cpu: 200m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cardiac, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: cardiac}}
  template:
    metadata: {labels: {app.kubernetes.io/name: cardiac, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [cardiac]
          resources: {requests: {cpu: 400m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: respiration, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: respiration}}
  template:
    metadata: {labels: {app.kubernetes.io/name: respiration, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [respiration]
          resources: {requests: {cpu: 200m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: motion, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: motion}}
  template:
    metadata: {labels: {app.kubernetes.io/name: motion, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [motion]
          resources: {requests: {cpu: 200m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: affect, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: affect}}
  template:
    metadata: {labels: {app.kubernetes.io/name: affect, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [affect]
          resources: {requests: {cpu: 150m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: sleep, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: sleep}}
  template:
    metadata: {labels: {app.kubernetes.io/name: sleep, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [sleep]
          resources: {requests: {cpu: 100m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: anomaly, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: anomaly}}
  template:
    metadata: {labels: {app.kubernetes.io/name: anomaly, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [anomaly]
          resources: {requests: {cpu: 150m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: risk, labels: {app.kubernetes.io/component: stage}}
spec:
  selector: {matchLabels: {app.kubernetes.io/name: risk}}
  template:
    metadata: {labels: {app.kubernetes.io/name: risk, app.kubernetes.io/component: stage}}
    spec:
      containers:
        - name: service
          args: [risk]
          resources: {requests: {cpu: 250m, memory: 384Mi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: recorder, labels: {app.kubernetes.io/component: recorder}}
spec:
  replicas: 1
  selector: {matchLabels: {app.kubernetes.io/name: recorder}}
  template:
    metadata: {labels: {app.kubernetes.io/name: recorder, app.kubernetes.io/component: recorder}}
    spec:
      containers:
        - name: service
          args: [recorder]
          resources: {requests: {cpu: 200m, memory: 384Mi}, limits: {memory: 1Gi}}
          volumeMounts:
            - {name: history, mountPath: /srv/buddyline/history}
      volumes:
        - {name: history, persistentVolumeClaim: {claimName: history}}
---
# Two, on different nodes where there are several: one pages, and the other stands by.
apiVersion: apps/v1
kind: Deployment
metadata: {name: notifier, labels: {app.kubernetes.io/component: notifier}}
spec:
  replicas: 2
  selector: {matchLabels: {app.kubernetes.io/name: notifier}}
  template:
    metadata: {labels: {app.kubernetes.io/name: notifier, app.kubernetes.io/component: notifier}}
    spec:
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector: {matchLabels: {app.kubernetes.io/name: notifier}}
      containers:
        - name: service
          args: [notifier]
          resources: {requests: {cpu: 50m, memory: 128Mi}, limits: {memory: 512Mi}}
          volumeMounts:
            - {name: contacts, mountPath: /srv/buddyline/notifier}
      volumes:
        - {name: contacts, emptyDir: {}} # Its copy, for a restart while Redis is down.
---
# Only one, because its accounts are in SQLite. Commands such as erase and backup are run here.
apiVersion: apps/v1
kind: Deployment
metadata: {name: console, labels: {app.kubernetes.io/component: console}}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app.kubernetes.io/name: console}}
  template:
    metadata: {labels: {app.kubernetes.io/name: console, app.kubernetes.io/component: console}}
    spec:
      containers:
        - name: service
          args: [console]
          resources: {requests: {cpu: 200m, memory: 384Mi}, limits: {memory: 2Gi}}
          volumeMounts:
            - {name: history, mountPath: /srv/buddyline/history}
            - {name: console, mountPath: /srv/buddyline/console}
      volumes:
        - {name: history, persistentVolumeClaim: {claimName: history}}
        - {name: console, persistentVolumeClaim: {claimName: console}}
