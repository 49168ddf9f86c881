# The runs and the inbox. Flows, workers and the dashboard all mount it, so its class must allow that.
# User 10001 must be able to write to it, which fsGroup does not see to on such a volume: see own-volume.sh.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
