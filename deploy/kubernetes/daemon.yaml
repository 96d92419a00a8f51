apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ctbn-stream
spec:
  replicas: 1  # One daemon reads all partitions. A second would only repeat its output.
  serviceName: ctbn-stream
  # With the default, a pod that is not ready would block the update that mends its settings.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: ctbn-stream}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ctbn-stream}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10420
        fsGroup: 10420
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: daemon
          image: ctbn-stream
          args: [run, --config=/etc/ctbn-stream/config.yaml]
          ports:
            - {name: http, containerPort: 10420}
          # A large checkpoint takes a while to read.
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/ctbn-stream}
            - {name: config, mountPath: /etc/ctbn-stream, readOnly: true}
            - {name: secrets, mountPath: /etc/ctbn-stream-secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: ctbn-stream}}
        - {name: secrets, secret: {secretName: ctbn-stream, optional: true}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: ctbn-stream
  labels: {app.kubernetes.io/name: ctbn-stream}
spec:
  selector: {app.kubernetes.io/name: ctbn-stream}
  publishNotReadyAddresses: true  # The status page is what tells why it is not ready.
  ports:
    - {name: http, port: 10420, targetPort: http}
