# Three seata-tc nodes; docs/deployment.md says how to install them.
#
# This file has never been applied to a Kubernetes cluster. A test checks its arguments and
# variables with seata-tc's own parser, and its probes against a running node.
apiVersion: v1
kind: Service
metadata:
  name: seata-tc
  labels:
    app.kubernetes.io/name: seata-tc
spec:
  # Each pod gets a name, and the service's own name gives clients the addresses of all.
  clusterIP: None
  # A node is ready only once it has found its peers by these names.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: seata-tc
  ports:
    - name: clients
      port: 8091
    - name: admin
      port: 7091
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: seata-tc
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: seata-tc
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: seata-tc
spec:
  serviceName: seata-tc
  # Scaling does not change the cluster's nodes: "seata-tc cluster add" and "remove" do.
  replicas: 3
  # A new cluster starts only when all its nodes are up. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  # Leaves clients time to reach a restarted node at its new IP address before the next one stops.
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: seata-tc
  template:
    metadata:
      labels:
        app.kubernetes.io/name: seata-tc
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # their variables would start with SEATA_TC_, as the settings do
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAntiAffinity:
          # Two nodes on one machine would fail together. Remove this rule to try it on fewer than three.
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: seata-tc
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: seata-tc
      containers:
        - name: seata-tc
          image: seata-tc # build the Dockerfile, push the image, and name it here
          args:
            - serve
            - --data=/var/lib/seata-tc/data
            - --listen=0.0.0.0:8091
            - --admin=0.0.0.0:7091
            - --advertise=$(POD_NAME).seata-tc.$(POD_NAMESPACE).svc:8091
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: SEATA_TC_PEERS
              value: >-
                seata-tc-0.seata-tc.$(POD_NAMESPACE).svc:8091,
                seata-tc-1.seata-tc.$(POD_NAMESPACE).svc:8091,
                seata-tc-2.seata-tc.$(POD_NAMESPACE).svc:8091
            - name: SEATA_TC_TOKEN
              valueFrom:
                secretKeyRef:
                  name: seata-tc
                  key: token
            - name: SEATA_TC_ADMIN_TOKEN
              valueFrom:
                secretKeyRef:
                  name: seata-tc
                  key: admin-token
            # Any node may come to lead, and then holds every lock in memory. Raise these together.
            - name: SEATA_TC_MAX_LOCKS
              value: "2000000"
            - name: GOMEMLIMIT
              value: 1800MiB
          resources:
            requests:
              cpu: 500m
              memory: 2Gi
            limits:
              memory: 2Gi
          ports:
            - name: clients
              containerPort: 8091
            - name: admin
              containerPort: 7091
          # With SEATA_TC_TLS_CERT, give each probe "scheme: HTTPS".
          startupProbe: # the ports open when the data directory has been read
            httpGet:
              path: /livez
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe: # passes without a leader, which no restart would bring back
            httpGet:
              path: /livez
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe: # passes when the node has a leader and a vote, and has caught up
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/seata-tc
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
