apiVersion: v1
kind: Namespace
metadata:
  name: bregflow
  labels:
    pod-security.kubernetes.io/enforce: restricted
