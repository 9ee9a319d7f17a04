apiVersion: apps/v1
kind: Deployment
metadata:
  name: spade-console
  labels: {app.kubernetes.io/name: spade-console}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: spade-console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: spade-console}
    spec:
      # Kubernetes would add SPADE_* variables for every service whose name starts with "spade".
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: console
          image: spade
          args: [console, --listen, "0.0.0.0:9465", --token-file, /etc/spade/console/token]
          envFrom:
            - configMapRef: {name: spade}
          ports:
            - {name: http, containerPort: 9465}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: token, mountPath: /etc/spade/console, readOnly: true}
            - {name: kafka, mountPath: /etc/spade/kafka, readOnly: true}
      volumes:
        - name: token
          secret: {secretName: spade-console}
        - name: kafka
          secret: {secretName: spade-kafka, optional: true}
---
apiVersion: v1
kind: Service
metadata:
  name: spade-console
  labels: {app.kubernetes.io/name: spade-console}
spec:
  selector: {app.kubernetes.io/name: spade-console}
  ports:
    - {name: http, port: 9465, targetPort: http}
