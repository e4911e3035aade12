apiVersion: v1
kind: ConfigMap
metadata:
  name: dgm
data:
  # The operator has no certificate, so it scales through the HTTP API. The dashboard's pages are left out.
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: "['distributed.http.scheduler.api', 'distributed.http.health']"
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: "/etc/dgm/tls/ca.pem"
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: "/etc/dgm/tls/scheduler.pem"
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: "/etc/dgm/tls/scheduler.key"
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: "/etc/dgm/tls/worker.pem"
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: "/etc/dgm/tls/worker.key"
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: "/etc/dgm/tls/client.pem"
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: "/etc/dgm/tls/client.key"
