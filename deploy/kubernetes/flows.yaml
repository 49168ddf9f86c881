apiVersion: v1
kind: ConfigMap
metadata:
  name: schedules
data:
  # After a change: kubectl --namespace bregflow rollout restart deployment/flows
  schedules.toml: |
    timezone = "UTC"

    [nightly]
    cron = "0 2 * * *"
    spec.problem = { n = 400, delta = [0.25, 0.5, 0.75], rho = { start = 0.05, stop = 0.75, count = 15 } }

    [regression]
    cron = "0 4 * * *"

    [watch]
    cron = "*/5 * * * *"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: flows
spec:
  replicas: 1
  # A stopping pod pauses the schedules, so it must have gone before the next one starts.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: flows}
  template:
    metadata:
      labels: {app: flows}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      # The pod's first process then reaps the processes that flow runs leave.
      shareProcessNamespace: true
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      # fsGroup does not apply to a ReadWriteMany volume unless its driver says so.
      initContainers:
        - name: check-volume
          image: bregflow
          command:
            - sh
            - -c
            - test -w /data || { echo "User 10001 cannot write to the volume; run own-volume.sh"; exit 1; }
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 32Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      containers:
        - name: flows
          image: bregflow
          args:
            - bregflow
            - serve
            - --scheduler=tls://scheduler:8786
          envFrom:
            - configMapRef: {name: dask-tls}
            - secretRef: {name: s3, optional: true}
          env:
            - {name: PREFECT_API_URL, value: "https://prefect:4200/api"}
            - {name: PREFECT_API_SSL_CERT_FILE, value: /run/secrets/ca.pem}
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: bregflow, key: BREGFLOW_PREFECT_AUTH}
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /run/secrets, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: schedules, mountPath: /data/schedules.toml, subPath: schedules.toml}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: data, persistentVolumeClaim: {claimName: data}}
        - {name: schedules, configMap: {name: schedules}}
        - name: tls
          secret:
            secretName: bregflow
            defaultMode: 288  # 0440
            items:
              - {key: BREGFLOW_TLS_CA, path: ca.pem}
              - {key: BREGFLOW_TLS_DASK_CERT, path: dask.pem}
              - {key: BREGFLOW_TLS_DASK_KEY, path: dask.key}
