# The daemon of ../kubernetes, counting and searching on a Ray cluster. Needs the KubeRay operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../kubernetes, ray-cluster.yaml]
patches:
  - path: driver.yaml
