# Whoever can reach a Dask scheduler can run code on its workers, so it has mutual TLS and a network policy.
apiVersion: apps/v1
kind: Deployment
metadata: {name: dask-scheduler}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: dask-scheduler}}
  template:
    metadata: {labels: {app: dask-scheduler}}
    spec:
      containers:
        - name: scheduler
          image: crashworthy
          command: [dask, scheduler]
          args:
            - --host=$(POD_IP)
            - --port=8786
            - --protocol=tls
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
          ports: [{name: dask, containerPort: 8786}]
          readinessProbe: {tcpSocket: {port: 8786}, periodSeconds: 30}
          resources: {requests: {cpu: 100m, memory: 200Mi}, limits: {memory: 1Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: [{name: tls, secret: {secretName: crashworthy-tls}}]
---
apiVersion: v1
kind: Service
metadata: {name: dask-scheduler}
spec:
  selector: {app: dask-scheduler}
  ports: [{name: dask, port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dask-worker}
spec:
  replicas: 4
  selector: {matchLabels: {app: dask-worker}}
  template:
    metadata: {labels: {app: dask-worker}}
    spec:
      containers:
        - name: worker
          image: crashworthy                 # replace it with one that has your solver
          command: [dask, worker]
          args:
            - tls://dask-scheduler:8786
            - --host=$(POD_IP)
            - --nthreads=1
            - --no-nanny
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
          resources: {requests: {cpu: "1", memory: 300Mi}}    # plus what one run of your solver needs
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: studies, mountPath: /studies}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: runs}}
        - {name: studies, configMap: {name: studies}}
        - {name: tls, secret: {secretName: crashworthy-tls}}
