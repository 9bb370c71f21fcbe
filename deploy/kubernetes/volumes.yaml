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
