# Every pod runs one image, built with --build-arg EXTRAS=librdkafka,ray.
# KubeRay's own probes ask Ray's dashboard, which the ray extra does not install.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ctbn-stream-ray
spec:
  rayVersion: "2.61.0"  # That of the image. KubeRay refuses tokens without it, or under 2.52.
  # KubeRay 1.5.1 or later makes a token, keeps it in a Secret with this cluster's name, and gives
  # it to the head and the workers. driver.yaml reads the same Secret.
  authOptions: {mode: token}
  headGroupSpec:
    rayStartParams: {num-cpus: "0", include-dashboard: "false", disable-usage-stats: "true"}
    template:
      spec:
        securityContext: &pod-security
          runAsNonRoot: true
          runAsUser: 10420
          fsGroup: 10420
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: ctbn-stream:0.1.0-ray
            securityContext: &container-security
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
            ports:
              - {name: gcs-server, containerPort: 6379}
            readinessProbe: {tcpSocket: {port: 6379}}
            livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 60}
            resources:
              requests: {cpu: "1", memory: 3Gi}
              limits: {cpu: "2", memory: 3Gi}
            volumeMounts:
              - {name: secrets, mountPath: /etc/ctbn-stream-secrets, readOnly: true}
        volumes:
          - {name: secrets, secret: {secretName: ctbn-stream, optional: true}}
  workerGroupSpecs:
    - groupName: counters
      # As many as cluster.workers in driver.yaml, and no more than the topic has partitions.
      replicas: 4
      minReplicas: 4
      maxReplicas: 4
      rayStartParams: {node-manager-port: "8077"}
      template:
        spec:
          securityContext: *pod-security
          containers:
            - name: worker
              image: ctbn-stream:0.1.0-ray
              securityContext: *container-security
              readinessProbe: {tcpSocket: {port: 8077}}
              livenessProbe: {tcpSocket: {port: 8077}, initialDelaySeconds: 60}
              resources:
                requests: {cpu: "2", memory: 3Gi}
                limits: {cpu: "2", memory: 3Gi}
              # Workers read Kafka themselves, so they need its secrets.
              volumeMounts:
                - {name: secrets, mountPath: /etc/ctbn-stream-secrets, readOnly: true}
          volumes:
            - {name: secrets, secret: {secretName: ctbn-stream, optional: true}}
