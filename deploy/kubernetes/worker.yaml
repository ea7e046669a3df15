# The workers of examples/orders. Each enrols when it starts, and leaves at SIGTERM.
# They serve no port, so they have no probes: one that loses its membership exits.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 3
  selector:
    matchLabels: {app: worker}
  template:
    metadata:
      labels: {app: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: keygrove-orders
          imagePullPolicy: IfNotPresent
          command: [worker]
          env:
            - {name: KEYGROVE_BUNDLE, value: /keygrove/bundle.json}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: bundle, mountPath: /keygrove, readOnly: true}
      volumes:
        - name: bundle
          secret: {secretName: worker-bundle, defaultMode: 0440}
