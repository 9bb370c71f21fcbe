apiVersion: apps/v1
kind: Deployment
metadata: {name: models, labels: {app.kubernetes.io/component: models}}
spec:
  replicas: 2
  selector: {matchLabels: {app.kubernetes.io/name: models}}
  template:
    metadata: {labels: {app.kubernetes.io/name: models, app.kubernetes.io/component: models}}
    spec:
      nodeSelector: {kubernetes.io/arch: amd64}
      initContainers:
        # A sidecar: the server starts once the first config is written.
        - name: model-mirror
          restartPolicy: Always
          image: buddyline
          command: [python, -m, buddyline.stack.containers.models, /srv/serving]
          startupProbe: {httpGet: {path: /readyz, port: 9400}, periodSeconds: 2, failureThreshold: 150}
          livenessProbe: {httpGet: {path: /livez, port: 9400}, periodSeconds: 30, timeoutSeconds: 10}
          resources: {requests: {cpu: 50m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: models, mountPath: /srv/buddyline/models, readOnly: true}
            - {name: serving, mountPath: /srv/serving}
      containers:
        - name: server
          image: tensorflow/serving:2.21.0
          command: [tensorflow_model_server]
          args:
            - --port=8500
            - --model_config_file=/srv/serving/models.config
            - --model_config_file_poll_wait_seconds=2
          env:
            - {name: TF_CPP_MIN_LOG_LEVEL, value: "1"}
          ports:
            - {name: grpc, containerPort: 8500}
          startupProbe: {tcpSocket: {port: grpc}, periodSeconds: 2, failureThreshold: 150}
          livenessProbe: {tcpSocket: {port: grpc}, periodSeconds: 10}
          readinessProbe: {tcpSocket: {port: grpc}, periodSeconds: 3}
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: serving, mountPath: /srv/serving, readOnly: true}
      volumes:
        - {name: models, persistentVolumeClaim: {claimName: models}}
        - {name: serving, emptyDir: {}}
