# Inputs and run folders. Every pod mounts it, so the storage class must allow ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dgm-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 100Gi }
