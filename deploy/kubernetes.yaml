# For the Flink Kubernetes Operator. See docs/how-to/deployment.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: odlasso-state
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: odlasso
spec:
  # Build the Dockerfile, push it, and put its name here.
  image: odlasso:0.1.0
  flinkVersion: v2_2
  serviceAccount: flink
  flinkConfiguration:
    taskmanager.numberOfTaskSlots: "2"
    # The Python workers live in managed memory, beside RocksDB.
    taskmanager.memory.managed.fraction: "0.6"
    taskmanager.memory.task.off-heap.size: 400m
    state.backend.type: rocksdb
    execution.checkpointing.interval: 10s
    execution.checkpointing.dir: file:///state/checkpoints
    execution.checkpointing.savepoint-dir: file:///state/savepoints
    high-availability.type: kubernetes
    high-availability.storageDir: file:///state/ha
    metrics.reporter.prom.factory.class: org.apache.flink.metrics.prometheus.PrometheusReporterFactory
    metrics.reporter.prom.port: "9249"
  podTemplate:
    spec:
      enableServiceLinks: false
      # Flink's image runs as user 9999. Most drivers do not apply fsGroup to a shared volume.
      securityContext:
        fsGroup: 9999
      initContainers:
        - name: state-owner
          image: busybox:1.37.0
          command:
            - sh
            - -c
            - test "$(stat -c %u /state)" = 9999 || chown 9999 /state || chmod a+rwx /state || test -w /state
          securityContext: {runAsUser: 0}
          volumeMounts:
            - {name: state, mountPath: /state}
      containers:
        - name: flink-main-container
          env:
            - {name: ODLASSO_BOOTSTRAP_SERVERS, value: "kafka:9092"}
            - {name: ODLASSO_WINDOW, value: "100"}
            # In proportion to the TaskManager's memory.
            - {name: ODLASSO_MAX_MODEL_MB, value: "100"}
          volumeMounts:
            - {name: state, mountPath: /state}
      volumes:
        - name: state
          persistentVolumeClaim: {claimName: odlasso-state}
  jobManager:
    resource: {memory: 2048m, cpu: 1}
  taskManager:
    resource: {memory: 6144m, cpu: 2}
  job:
    jarURI: local:///opt/flink/opt/flink-python-2.2.1.jar
    entryClass: org.apache.flink.client.python.PythonDriver
    args: [-pyclientexec, /opt/odlasso/venv/bin/python, -pym, job, run]
    parallelism: 2
    upgradeMode: savepoint
