# Serves each Service of this namespace that has the label edge=true, at /NAME/**. It needs Kubernetes 1.30,
# your image in place of sluice:dev, and a token:
#
#   kubectl create secret generic sluice --from-literal=admin-token="$(openssl rand -hex 32)"
#
# The project's tests check the configuration in it, but do not run it on a cluster.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sluice
data:
  sluice.toml: |
    default_filters = ["RequestId"]

    [server]
    listen = ":8080"

    [admin]
    listen = ":9090"
    token = "${ADMIN_TOKEN}"

    # Each pod has its own, and loses it. To use the management API, set store.mongodb too.
    [store]
    path = "/var/lib/sluice/routes.db"

    [access_log]

    [discovery.kubernetes]
    label_selector = "edge=true"

    [discovery.locator]
    enabled = true
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sluice
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: sluice
rules:
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: sluice
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: sluice }
subjects:
  - { kind: ServiceAccount, name: sluice }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sluice
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: sluice }
  template:
    metadata:
      labels: { app.kubernetes.io/name: sluice }
    spec:
      serviceAccountName: sluice
      terminationGracePeriodSeconds: 40 # the pause below, and server.drain_timeout
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault } # it mostly refuses io_uring, and Sluice then polls
      containers:
        - name: sluice
          image: sluice:dev
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          env:
            - name: ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: sluice, key: admin-token }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
          lifecycle:
            preStop:
              sleep: { seconds: 5 } # new connections come until every node knows that the pod is leaving
          resources:
            requests: { cpu: 250m, memory: 64Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/sluice, readOnly: true } # with a subPath, edits would not arrive
            - { name: state, mountPath: /var/lib/sluice }
      volumes:
        - name: config
          configMap: { name: sluice }
        - name: state
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: sluice
spec:
  selector: { app.kubernetes.io/name: sluice }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sluice
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: sluice }
