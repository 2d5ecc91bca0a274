apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: gateway}}
  template:
    metadata: {labels: {app: gateway}}
    spec:
      containers:
        - name: gateway
          image: crashworthy
          command: [crashworthy, gateway]
          args: [--workers=4, /studies/study.yaml, --port=50052, "--scheduler=tls://dask-scheduler:8786"]
          ports: [{name: grpc, containerPort: 50052}]
          resources: {requests: {cpu: 250m, memory: 300Mi}, limits: {memory: 2Gi}}
          volumeMounts: [{name: data, mountPath: /data}, {name: studies, mountPath: /studies}]
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: runs}}
        - {name: studies, configMap: {name: studies}}
---
apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app: gateway}
  ports: [{name: grpc, port: 50052}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: runs}
spec:
  # The ledger and the runs' folders, shared with the Dask workers. Its file locks must work.
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 50Gi}}
