# The runs and the inbox. Flows, workers and the dashboard all mount it, so its class must allow that.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
