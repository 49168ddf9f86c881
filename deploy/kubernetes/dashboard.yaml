apiVersion: v1
kind: Service
metadata:
  name: dashboard
spec:
  selector: {app: dashboard}
  ports: [{port: 8050}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dashboard
spec:
  replicas: 1
  selector:
    matchLabels: {app: dashboard}
  template:
    metadata:
      labels: {app: dashboard}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dashboard
          image: bregflow
          args:
            - bregflow
            - dashboard
            - /data
            - --host=0.0.0.0
            - --port=8050
            - --tls-cert=/run/secrets/web.pem
            - --tls-key=/run/secrets/web.key
          env:
            - name: BREGFLOW_DASHBOARD_TOKEN
              valueFrom:
                secretKeyRef: {name: bregflow, key: BREGFLOW_DASHBOARD_TOKEN}
          readinessProbe:
            httpGet: {scheme: HTTPS, path: /health, port: 8050}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /run/secrets, readOnly: true}
            - {name: data, mountPath: /data, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: data, persistentVolumeClaim: {claimName: data}}
        - name: tls
          secret:
            secretName: bregflow
            defaultMode: 288  # 0440
            items:
              - {key: BREGFLOW_TLS_WEB_CERT, path: web.pem}
              - {key: BREGFLOW_TLS_WEB_KEY, path: web.key}
