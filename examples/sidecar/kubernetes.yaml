# Runs sidejoin next to an app as a native sidecar (Kubernetes 1.29 or later), which is ready before the app starts and
# stops after the app. An edit of the ConfigMap, or a new Redis password, is applied without a restart.
# Create the secret first:
# kubectl create secret generic sidejoin --from-literal=token="$(openssl rand -hex 32)" --from-literal=redis-password=…
apiVersion: v1
kind: ConfigMap
metadata:
  name: sidejoin
data:
  sidejoin.yaml: |
    tables:
      products:
        source:
          type: redis
          url: redis://redis:6379
          password: ${file:/run/secrets/sidejoin/redis-password}
          keyTemplate: "product:{sku}"
        key: sku
        staleIfError: 1h
    pipelines:
      orders:
        steps:
          - { lookup: products, by: sku, into: product }
    # The kubelet and Prometheus connect to the pod's address, so loopback is not enough.
    server: { host: 0.0.0.0, token: "${file:/run/secrets/sidejoin/token}" }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
spec:
  selector:
    matchLabels: { app: orders }
  template:
    metadata:
      labels: { app: orders }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7070"
    spec:
      # Allows for the app's own shutdown, plus up to 30 seconds for sidejoin to drain.
      terminationGracePeriodSeconds: 60
      initContainers:
        - name: sidejoin
          image: sidejoin # built from the Dockerfile next to this file
          restartPolicy: Always
          args: [serve, --watch, -c, /etc/sidejoin/sidejoin.yaml]
          ports:
            - { name: sidejoin-http, containerPort: 7070 }
            - { name: sidejoin-grpc, containerPort: 7071 }
          startupProbe:
            httpGet: { path: /readyz, port: 7070 }
            periodSeconds: 1
            failureThreshold: 600
          readinessProbe:
            httpGet: { path: /readyz, port: 7070 }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: 7070 }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            # Tables and caches may take half of this limit.
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          # Mount whole folders. Kubernetes never updates a file that is mounted with subPath.
          volumeMounts:
            - { name: sidejoin, mountPath: /etc/sidejoin }
            - { name: sidejoin-secrets, mountPath: /run/secrets/sidejoin, readOnly: true }
      containers:
        - name: app
          image: your-app
          env:
            - { name: SIDEJOIN_URL, value: "http://127.0.0.1:7070" }
            - name: SIDEJOIN_TOKEN
              valueFrom: { secretKeyRef: { name: sidejoin, key: token } }
      volumes:
        - name: sidejoin
          configMap: { name: sidejoin }
        - name: sidejoin-secrets
          secret: { secretName: sidejoin }
