# MLflow has no login here; the network policy decides who reaches it.
apiVersion: apps/v1
kind: Deployment
metadata: {name: mlflow}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: mlflow}}
  template:
    metadata: {labels: {app: mlflow}}
    spec:
      containers:
        - name: mlflow
          image: crashworthy
          command: [mlflow, server]
          args:
            - --host=0.0.0.0
            - --port=5000
            - --workers=1
            - --backend-store-uri=postgresql+psycopg2://mlflow@postgres:5432/postgres
            - --artifacts-destination=/data
            - --allowed-hosts=mlflow:5000,localhost:*
          env:
            - {name: PGPASSWORD, valueFrom: {secretKeyRef: {name: crashworthy-database, key: password}}}
            - {name: MLFLOW_SERVER_ENABLE_JOB_EXECUTION, value: "false"}
            - {name: MLFLOW_DISABLE_TELEMETRY, value: "true"}
            - {name: MLFLOW_MODEL_CATALOG_URI, value: ""}
          ports: [{name: http, containerPort: 5000}]
          readinessProbe: {httpGet: {path: /health, port: 5000}}
          resources: {requests: {cpu: 250m, memory: 700Mi}, limits: {memory: 2Gi}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: artifacts}}]
---
apiVersion: v1
kind: Service
metadata: {name: mlflow}
spec:
  selector: {app: mlflow}
  ports: [{name: http, port: 5000}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: artifacts}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 10Gi}}
