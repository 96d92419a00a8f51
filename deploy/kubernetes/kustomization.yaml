apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# The last two need the Prometheus operator.
resources: [daemon.yaml, service-monitor.yaml, alerts.yaml]
configMapGenerator:
  - name: ctbn-stream
    files: [config.yaml]
images:
  - name: ctbn-stream
    newName: ctbn-stream  # Where you pushed it.
    newTag: 0.1.0
