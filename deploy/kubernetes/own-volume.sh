#!/usr/bin/env bash
# Give the data volume to the stack's user, once, after apply.sh. Most ReadWriteMany volumes start out as root's,
# and Kubernetes applies fsGroup to one only if its CSI driver has `fsGroupPolicy: File`.
set -euo pipefail
kubectl=(kubectl --namespace bregflow)

# Only root can do this, and the namespace admits no root. So it is relaxed until the pod has ended.
restore() {
    "${kubectl[@]}" label --overwrite namespace/bregflow pod-security.kubernetes.io/enforce=restricted
    "${kubectl[@]}" delete --ignore-not-found pod/own-volume
}
trap restore EXIT
"${kubectl[@]}" label --overwrite namespace/bregflow pod-security.kubernetes.io/enforce=baseline
"${kubectl[@]}" create --filename - <<END
apiVersion: v1
kind: Pod
metadata: {name: own-volume}
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  containers:
    - name: chown
      image: busybox:1.36
      command: [chown, "10001:10001", /data]
      securityContext:
        runAsUser: 0
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL], add: [CHOWN]}
      volumeMounts: [{name: data, mountPath: /data}]
  volumes: [{name: data, persistentVolumeClaim: {claimName: data}}]
END
if ! "${kubectl[@]}" wait --for=jsonpath='{.status.phase}'=Succeeded --timeout=2m pod/own-volume; then
    "${kubectl[@]}" logs pod/own-volume || true
    echo "The owner was not changed. If the server maps root to another user, set it there to 10001:10001." >&2
    exit 1
fi
