# A Ray driver needs a Ray node beside it, so the daemon's pod joins the cluster first.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ctbn-stream
spec:
  template:
    spec:
      containers:
        - name: daemon
          image: ctbn-stream:0.1.0-ray  # The same as in ray-cluster.yaml.
          command: [sh, -c]
          args:
            - >-
              ray start --address=ctbn-stream-ray-head-svc:6379 --num-cpus=0
              --object-store-memory=500000000 &&
              exec ctbn-stream run --config=/etc/ctbn-stream/config.yaml
              --set=cluster.address=ctbn-stream-ray-head-svc:6379 --set=cluster.workers=4
          env:
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: ctbn-stream-ray, key: auth_token}
          resources:
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - {name: shared-memory, emptyDir: {medium: Memory}}
