apiVersion: apps/v1
kind: Deployment
metadata: {name: trainer}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: trainer}}
  template:
    metadata: {labels: {app: trainer}}
    spec:
      containers:
        - name: trainer
          image: crashworthy
          command: [crashworthy, trainer]
          args: [--port=50053, "--gateway=gateway:50052"]
          ports: [{name: grpc, containerPort: 50053}]
          resources: {requests: {cpu: "1", memory: 1Gi}, limits: {memory: 4Gi}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: reports}}]
---
apiVersion: v1
kind: Service
metadata: {name: trainer}
spec:
  selector: {app: trainer}
  ports: [{name: grpc, port: 50053}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: reports}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 2Gi}}
