# Put your own ingress or load balancer in front of `gateway` and `console`.
apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app.kubernetes.io/name: gateway}
  sessionAffinity: ClientIP
  ports:
    - {name: grpc, port: 7400}
    - {name: http, port: 7401}
    - {name: tcp, port: 7403}
---
apiVersion: v1
kind: Service
metadata: {name: console}
spec:
  selector: {app.kubernetes.io/name: console}
  # While Kafka is down the console is not ready, and must stay in reach to say so.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 7402}
---
apiVersion: v1
kind: Service
metadata: {name: models}
spec:
  selector: {app.kubernetes.io/name: models}
  ports:
    - {name: grpc, port: 8500}
---
# The model server has no passwords, so only the platform's own pods may call it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: models}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: models}}
  ingress:
    - from:
        - podSelector: {}
