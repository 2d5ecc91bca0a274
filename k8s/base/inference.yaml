apiVersion: apps/v1
kind: Deployment
metadata: {name: inference}
spec:
  strategy: {rollingUpdate: {maxUnavailable: 0}}
  selector: {matchLabels: {app: inference}}
  template:
    metadata: {labels: {app: inference}}
    spec:
      terminationGracePeriodSeconds: 40
      topologySpreadConstraints:
        - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app: inference}}}
      containers:
        - name: inference
          image: crashworthy-inference
          command: [crashworthy, serve]
          args: [--port=50051]
          ports: [{name: grpc, containerPort: 50051}]
          # Gives clients time to see that the pod has left the service.
          lifecycle: {preStop: {exec: {command: [sleep, "10"]}}}
          resources: {requests: {cpu: "1", memory: 300Mi}, limits: {memory: 1Gi}}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, emptyDir: {}}]
---
apiVersion: v1
kind: Service
metadata: {name: inference}
spec:
  # Headless: a client sees every pod and spreads its calls, where one address would pin it to one pod.
  clusterIP: None
  selector: {app: inference}
  ports: [{name: grpc, port: 50051}]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: inference}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: inference}
  minReplicas: 2
  maxReplicas: 6
  metrics: [{type: Resource, resource: {name: cpu, target: {type: Utilization, averageUtilization: 60}}}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: inference}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: inference}}
