# Nothing from outside the namespace reaches these pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dgm-internal
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions: [{ key: dask.org/cluster-name, operator: Exists }]
---
# The operator alone may ask a scheduler how many workers it wants.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dgm-operator
spec:
  podSelector:
    matchLabels: { dask.org/component: scheduler }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
          podSelector:
            matchLabels: { app.kubernetes.io/name: dask-kubernetes-operator }
      ports: [{ port: 8787, protocol: TCP }]
