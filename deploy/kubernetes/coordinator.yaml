# One coordinator with its embedded NATS server. docs/kubernetes.md has the steps.
apiVersion: v1
kind: Service
metadata:
  name: keygrove
spec:
  selector: {app: keygrove}
  # The pod is also the NATS server, which must stay reachable while /readyz fails.
  publishNotReadyAddresses: true
  ports:
    - {name: nats, port: 4222, targetPort: nats}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: keygrove
spec:
  # A second pod would make a keyring and a log of its own. Standbys need docs/cluster.md.
  replicas: 1
  serviceName: keygrove
  # By default, a pod that is not ready holds up the update that would mend it.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: keygrove}
  template:
    metadata:
      labels: {app: keygrove}
    spec:
      automountServiceAccountToken: false
      # The programs read KEYGROVE_* as flags, and this Service's links would have that prefix.
      enableServiceLinks: false
      # At SIGTERM it finishes the commit in flight, and closes the store.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: keygrove
          imagePullPolicy: IfNotPresent
          command: [coordinator, serve]
          args: [--listen=0.0.0.0:4222, --listen-tlscert=/tls/tls.crt, --listen-tlskey=/tls/tls.key, --http=0.0.0.0:9422]
          # Commands under "kubectl exec" use these too.
          env:
            - {name: KEYGROVE_DATA, value: /data}
            - {name: KEYGROVE_TLSCA, value: /tls/ca.crt}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: http, containerPort: 9422}
          # The port opens once the store is loaded, which can be slow after a crash.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900
          # Not /readyz: that fails during a replay, which a restart would only begin again.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: keygrove-tls, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
