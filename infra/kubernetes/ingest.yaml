# Reads the plant's topics. scaling.yaml sets the number of replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwatch-ingest
  labels: &labels
    app.kubernetes.io/name: shiftwatch
    app.kubernetes.io/component: ingest
spec:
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
        - name: ingest
          image: shiftwatch
          args: [ingest, --host=0.0.0.0, --port=8471]
          envFrom:
            - configMapRef: { name: shiftwatch }
          env:
            - name: SHIFTWATCH_TOKEN
              valueFrom:
                secretKeyRef: { name: shiftwatch-console, key: token }
          ports:
            - { name: http, containerPort: 8471 }
          startupProbe: # the port opens once Kafka and the deployment are found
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
            limits: { cpu: 2, memory: 2Gi }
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
          emptyDir: { sizeLimit: 1Gi }
