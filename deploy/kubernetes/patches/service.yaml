# What the gateway and every service have.
apiVersion: apps/v1
kind: Deployment
metadata: {name: any}
spec:
  template:
    metadata:
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      containers:
        - name: service
          image: buddyline
          command: [buddyline, run]
          envFrom:
            - configMapRef: {name: buddyline}
            - secretRef: {name: buddyline}
          ports:
            - {name: health, containerPort: 9400}
          startupProbe: {httpGet: {path: /livez, port: health}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /livez, port: health}, periodSeconds: 10, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 3, timeoutSeconds: 3}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /etc/buddyline, readOnly: true}
            - {name: models, mountPath: /srv/buddyline/models}
      volumes:
        - {name: files, secret: {secretName: buddyline-files}}
        - {name: models, persistentVolumeClaim: {claimName: models}}
