# Nothing comes in but what is allowed below, and nothing leaves but DNS. A licence server needs a rule of its own.
# Label a namespace crashworthy/client, crashworthy/operator or crashworthy/monitoring to let it in.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: default}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/part-of: crashworthy}}
  policyTypes: [Ingress, Egress]
  egress:
    - to: [{podSelector: {matchLabels: {app.kubernetes.io/part-of: crashworthy}}}]
    - to: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kube-system}}}]
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: inference}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [inference]}]}
  ingress:
    - from:
        - namespaceSelector: {matchLabels: {crashworthy/client: "true"}}
        - namespaceSelector: {matchLabels: {crashworthy/operator: "true"}}
      ports: [{port: 50051}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: training}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [gateway, trainer]}]}
  ingress:
    - from:
        - podSelector: {matchExpressions: [{key: app, operator: In, values: [trainer]}]}
        - namespaceSelector: {matchLabels: {crashworthy/operator: "true"}}
      ports: [{port: 50052}, {port: 50053}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: dask}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [dask-scheduler, dask-worker]}]}
  ingress:
    - from:
        - podSelector: {matchExpressions: [{key: app, operator: In, values: [gateway, dask-scheduler, dask-worker]}]}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: mlflow}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [mlflow]}]}
  ingress:
    - from:
        - podSelector: {matchExpressions: [{key: app, operator: In, values: [inference, trainer]}]}
        - namespaceSelector: {matchLabels: {crashworthy/operator: "true"}}
      ports: [{port: 5000}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: postgres}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [postgres]}]}
  ingress:
    - from:
        - podSelector: {matchExpressions: [{key: app, operator: In, values: [mlflow]}]}
      ports: [{port: 5432}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: metrics}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [inference, gateway, trainer]}]}
  ingress:
    - from:
        - namespaceSelector: {matchLabels: {crashworthy/monitoring: "true"}}
      ports: [{port: 9090}]
