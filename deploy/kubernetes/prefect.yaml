# PostgreSQL shares Prefect's pod and listens on its loopback, so the database is never on the network.
apiVersion: v1
kind: Service
metadata:
  name: prefect
spec:
  selector: {app: prefect}
  ports: [{port: 4200}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: prefect
spec:
  serviceName: prefect
  replicas: 1
  selector:
    matchLabels: {app: prefect}
  template:
    metadata:
      labels: {app: prefect}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: postgres
          image: postgres:17-bookworm
          restartPolicy: Always
          args: [-c, listen_addresses=127.0.0.1]
          env:
            - {name: POSTGRES_USER, value: prefect}
            - {name: POSTGRES_DB, value: prefect}
            - {name: PGDATA, value: /var/lib/postgresql/data/prefect}
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: bregflow, key: BREGFLOW_POSTGRES_PASSWORD}
          startupProbe:
            exec:
              command: [pg_isready, --host=127.0.0.1, --username=prefect]
            failureThreshold: 30
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            runAsUser: 999
          volumeMounts:
            - {name: database, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: prefect
          image: bregflow
          args:
            - uvicorn
            - prefect.server.api.server:create_app
            - --factory
            - --host=0.0.0.0
            - --port=4200
            - --ssl-certfile=/run/secrets/web.pem
            - --ssl-keyfile=/run/secrets/web.key
            - --no-access-log
          env:
            - {name: PREFECT_SERVER_UI_API_URL, value: /api}
            - {name: PREFECT_SERVER_DATABASE_DRIVER, value: postgresql+asyncpg}
            - {name: PREFECT_SERVER_DATABASE_HOST, value: 127.0.0.1}
            - {name: PREFECT_SERVER_DATABASE_PORT, value: "5432"}
            - {name: PREFECT_SERVER_DATABASE_USER, value: prefect}
            - {name: PREFECT_SERVER_DATABASE_NAME, value: prefect}
            - name: PREFECT_SERVER_DATABASE_PASSWORD
              valueFrom:
                secretKeyRef: {name: bregflow, key: BREGFLOW_POSTGRES_PASSWORD}
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: bregflow, key: BREGFLOW_PREFECT_AUTH}
          readinessProbe:
            httpGet: {scheme: HTTPS, path: /api/health, port: 4200}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /run/secrets, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: socket, emptyDir: {}}
        - name: tls
          secret:
            secretName: bregflow
            defaultMode: 288  # 0440
            items:
              - {key: BREGFLOW_TLS_WEB_CERT, path: web.pem}
              - {key: BREGFLOW_TLS_WEB_KEY, path: web.key}
  volumeClaimTemplates:
    - metadata:
        name: database
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
