# Learns the first model, and keeps it up to date. It leaves alone a model that was deployed by hand.
# Each replica keeps a round's readings on its scratch volume: allow 32 bytes for each.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwatch-learn
  labels: &labels
    app.kubernetes.io/name: shiftwatch
    app.kubernetes.io/component: learn
spec:
  replicas: 1
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: false # a service named shiftwatch would set SHIFTWATCH_PORT
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: learn
          image: shiftwatch
          args: [learn, --host=0.0.0.0, --port=8471]
          envFrom:
            - configMapRef: { name: shiftwatch }
          env:
            - name: SHIFTWATCH_TOKEN
              valueFrom:
                secretKeyRef: { name: shiftwatch-console, key: token }
            - name: SHIFTWATCH_SCRATCH_BYTES # a little under the sizeLimit below, at which the pod is evicted
              value: "32000000000"
          ports:
            - { name: http, containerPort: 8471 }
          startupProbe: # the port opens once Kafka and the plant's topics are found
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          livenessProbe: # slow to act, since an agent waits out a Kafka outage by itself
            httpGet: { path: /healthz, port: http }
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 10
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { cpu: 2, memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: kafka, mountPath: /etc/shiftwatch/kafka, readOnly: true }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
            - { name: scratch, mountPath: /var/cache/shiftwatch, subPath: compiled }
      volumes:
        - name: kafka
          secret: { secretName: shiftwatch-kafka, defaultMode: 288 } # 0440
        - name: scratch
          emptyDir: { sizeLimit: 32Gi }
