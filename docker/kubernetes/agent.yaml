# One plant's node. It only dials out. docs/deploy-plant.md says how to enrol it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sumcast-agent
data:
  agent.toml: |
    id = "plant-a"
    coordinator = "sumcast-plants:7450"
    power = "/data/power.csv"
    weather = "/data/weather.csv"

    [policy]
    guarded = true
---
# Your own export job writes the measurements and weather here.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sumcast-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
# A StatefulSet names a headless service, though nothing connects to an agent.
apiVersion: v1
kind: Service
metadata:
  name: sumcast-agent
spec:
  clusterIP: None
  selector: {app: sumcast-agent}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sumcast-agent
spec:
  replicas: 1  # A node is one process with one state file.
  serviceName: sumcast-agent
  selector:
    matchLabels: {app: sumcast-agent}
  template:
    metadata:
      labels: {app: sumcast-agent}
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
        # Makes the keys on the volume, and holds the pod until `sumcast agent install` has run.
        - name: enrolment
          image: sumcast:0.3.0
          command: [sh, -ec]
          args:
            - |
              trap 'exit 1' TERM
              sumcast agent init /node
              until [ -f /node/tls.crt ] && [ -f /node/federation.signed ]; do sleep 1; done
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: node, mountPath: /node}
            - {name: settings, mountPath: /node/agent.toml, subPath: agent.toml, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            - {name: data, mountPath: /data, readOnly: true}
      containers:
        - name: agent
          image: sumcast:0.3.0
          args: [agent, run, /node]
          securityContext: *confined
          volumeMounts: *mounts
          resources:
            requests: {cpu: 250m, memory: 512Mi}
      volumes:
        - name: settings
          configMap: {name: sumcast-agent}
        - name: tmp
          emptyDir: {}
        - name: data
          persistentVolumeClaim: {claimName: sumcast-data}
  volumeClaimTemplates:
    # Keys and state. SQLite needs a block volume, not a network file system.
    - metadata:
        name: node
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
