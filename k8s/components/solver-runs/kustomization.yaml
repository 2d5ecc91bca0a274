# Lets CAD tools ask for real solver runs, on a port of the trainer that has no other calls.
# Needs the secret crashworthy-solver-token; see docs/ask-the-solver.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [network.yaml]
patches:
  - target: {kind: Deployment, name: trainer}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --offer=/studies/study.yaml}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --quota=10}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --solver-port=50054}
      - {op: add, path: /spec/template/spec/containers/0/ports/-, value: {name: solver, containerPort: 50054}}
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: {name: CRASHWORTHY_SOLVER_TOKEN, valueFrom: {secretKeyRef: {name: crashworthy-solver-token, key: token}}}
      - {op: add, path: /spec/template/spec/volumes/-, value: {name: studies, configMap: {name: studies}}}
      - {op: add, path: /spec/template/spec/containers/0/volumeMounts/-, value: {name: studies, mountPath: /studies}}
  - target: {kind: Service, name: trainer}
    patch: |
      - {op: add, path: /spec/ports/-, value: {name: solver, port: 50054}}
