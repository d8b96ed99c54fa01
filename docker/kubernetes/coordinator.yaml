# The aggregator's node. docs/deploy-aggregator.md says how to enrol it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sumcast-coordinator
data:
  coordinator.toml: |
    listen = "0.0.0.0:7450"
    http = "0.0.0.0:7451"
---
# Plants connect here. TLS must pass through to the pod, so use no ingress that ends it.
apiVersion: v1
kind: Service
metadata:
  name: sumcast-plants
spec:
  type: LoadBalancer
  selector: {app: sumcast-coordinator}
  ports:
    - {name: grpc, port: 7450, targetPort: grpc}
---
# The API and the status page, inside the cluster only.
apiVersion: v1
kind: Service
metadata:
  name: sumcast-coordinator
spec:
  clusterIP: None
  selector: {app: sumcast-coordinator}
  ports:
    - {name: http, port: 7451, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sumcast-coordinator
spec:
  replicas: 1  # A node is one process with one state file.
  serviceName: sumcast-coordinator
  selector:
    matchLabels: {app: sumcast-coordinator}
  template:
    metadata:
      labels: {app: sumcast-coordinator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        # This may open the keys to the group, which Sumcast accepts. It refuses "others".
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # Makes the keys on the volume, and holds the pod until `sumcast coordinator install` has run.
        - name: enrolment
          image: sumcast:0.3.0
          command: [sh, -ec]
          args:
            - |
              trap 'exit 1' TERM
              sumcast coordinator init /node
              until [ -f /node/tls.crt ] && [ -f /node/federation.signed ]; do sleep 1; done
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: node, mountPath: /node}
            - {name: settings, mountPath: /node/coordinator.toml, subPath: coordinator.toml, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: coordinator
          image: sumcast:0.3.0
          args: [coordinator, run, /node]
          securityContext: *confined
          volumeMounts: *mounts
          resources:
            requests: {cpu: 250m, memory: 1Gi}
          ports:
            - {name: grpc, containerPort: 7450}
            - {name: http, containerPort: 7451}
          # Kubernetes' gRPC probe has no client certificate, and plants must be able to connect
          # even while /healthz reports trouble.
          readinessProbe:
            tcpSocket: {port: grpc}
      volumes:
        - name: settings
          configMap: {name: sumcast-coordinator}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    # Keys and state. SQLite needs a block volume, not a network file system.
    - metadata:
        name: node
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
