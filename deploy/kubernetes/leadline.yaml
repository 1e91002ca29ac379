# Shards of the daemon, for Kubernetes 1.28 or later. docs/operations.md says how to make the secret.
apiVersion: v1
kind: Service
metadata:
  name: leadline
spec:
  # Headless, since a subscriber connects to every shard: leadline-0.leadline, leadline-1.leadline.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: leadline
  ports:
    - {name: bearings, port: 5551}
    - {name: http, port: 9550}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: leadline
spec:
  serviceName: leadline
  replicas: 2  # the N of LEADLINE_SHARD below: change the two together
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: leadline
  template:
    metadata:
      labels:
        app.kubernetes.io/name: leadline
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: daemon
          image: leadline:0.2.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 384Mi}
            limits: {cpu: "2", memory: 1280Mi}
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - {name: LEADLINE_SHARD, value: $(POD_INDEX)/2}
            - {name: LEADLINE_SOURCE, value: "tcp://array:5550"}  # your publishers, with spaces between
            - {name: LEADLINE_SINK, value: "tcp://0.0.0.0:5551"}
            - {name: LEADLINE_HTTP, value: "0.0.0.0:9550"}
            - {name: XDG_CACHE_HOME, value: /cache}  # for a node whose CPU is not the one that built the image
            - {name: LEADLINE_WORKERS, value: "2"}  # as the CPU limit, which the daemon cannot see
            - {name: LEADLINE_LOG_JSON, value: "true"}
            - {name: LEADLINE_KEY, value: /keys/daemon.key_secret}
            - {name: LEADLINE_SERVER_KEY, value: /keys/array.key}
            - {name: LEADLINE_ALLOW, value: /keys/operator.key}
          ports:
            - {name: bearings, containerPort: 5551}
            - {name: http, containerPort: 9550}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # /healthz passes while the kernels compile, so no startup probe is needed.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 10
            periodSeconds: 10
            timeoutSeconds: 5
          volumeMounts:
            - {name: kernels, mountPath: /cache}
            - {name: keys, mountPath: /keys, readOnly: true}
      volumes:
        - name: kernels
          emptyDir: {sizeLimit: 256Mi}
        - name: keys
          secret: {secretName: leadline-keys, defaultMode: 288}  # 0440
