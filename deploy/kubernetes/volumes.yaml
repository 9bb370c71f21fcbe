# History needs a file system on which flock works across nodes, such as NFS 4 or CephFS.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: history}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 200Gi}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: models}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 5Gi}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: console}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
---
# With most drivers Kubernetes applies `fsGroup` only to ReadWriteOnce volumes, so a new shared one
# belongs to root. This gives both to the services' user. It is the only pod that runs as root.
apiVersion: batch/v1
kind: Job
metadata: {name: own-volumes}
spec:
  ttlSecondsAfterFinished: 600  # A job cannot be changed, so it must be gone before an upgrade.
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsUser: 0, runAsGroup: 0, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: chown
          image: buddyline
          workingDir: /
          command: [chown, --changes, --from=0, "1000:1000"]
          args: [/volumes/history, /volumes/models]
          resources: {requests: {cpu: 10m, memory: 16Mi}, limits: {memory: 64Mi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN]}
          volumeMounts:
            - {name: history, mountPath: /volumes/history}
            - {name: models, mountPath: /volumes/models}
      volumes:
        - {name: history, persistentVolumeClaim: {claimName: history}}
        - {name: models, persistentVolumeClaim: {claimName: models}}
