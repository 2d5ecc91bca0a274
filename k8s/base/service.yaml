# For the three gRPC services: TLS, the token, probes and metrics.
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --host=0.0.0.0}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-cert=/tls/tls.crt}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-key=/tls/tls.key}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --health-port=8081}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --metrics-port=9090}
- {op: add, path: /spec/template/spec/containers/0/ports/-, value: {name: metrics, containerPort: 9090}}
- {op: add, path: /spec/template/spec/containers/0/envFrom, value: [{configMapRef: {name: environment}}]}
- op: add
  path: /spec/template/spec/containers/0/env
  value: [{name: CRASHWORTHY_TOKEN, valueFrom: {secretKeyRef: {name: crashworthy-token, key: token}}}]
- {op: add, path: /spec/template/spec/volumes/-, value: {name: tls, secret: {secretName: crashworthy-tls}}}
- {op: add, path: /spec/template/spec/containers/0/volumeMounts/-, value: {name: tls, mountPath: /tls, readOnly: true}}
# Inference turns ready only with its models loaded.
- {op: add, path: /spec/template/spec/containers/0/readinessProbe, value: {grpc: {port: 8081}, periodSeconds: 5}}
- {op: add, path: /spec/template/spec/containers/0/livenessProbe, value: {grpc: {port: 8081, service: liveness}, timeoutSeconds: 10}}
- op: add
  path: /spec/template/spec/containers/0/startupProbe
  value: {grpc: {port: 8081, service: liveness}, periodSeconds: 2, failureThreshold: 150}
- op: add
  path: /spec/template/metadata/annotations
  value: {prometheus.io/scrape: "true", prometheus.io/port: "9090", prometheus.io/scheme: https}
