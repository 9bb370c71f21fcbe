"""The programs that `docker-compose.yml` and the Kubernetes manifests run beside the services."""
