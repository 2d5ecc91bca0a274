# Clients hold the platform's token for inference, so the port of the trainings stays closed to them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: solver-runs}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [trainer]}]}
  ingress:
    - from:
        - namespaceSelector: {matchLabels: {crashworthy/client: "true"}}
        - namespaceSelector: {matchLabels: {crashworthy/operator: "true"}}
      ports: [{port: 50054}]
