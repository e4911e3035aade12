apiVersion: v1
kind: Namespace
metadata:
  name: dgm
  labels:
    pod-security.kubernetes.io/enforce: restricted
