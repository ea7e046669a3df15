# The producer of examples/orders. It queues the lines that "kubectl attach -i" sends it, and ends.
apiVersion: v1
kind: Pod
metadata:
  name: producer
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: producer
      image: keygrove-orders
      imagePullPolicy: IfNotPresent
      command: [producer]
      stdin: true
      stdinOnce: true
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
      secret: {secretName: producer-bundle, defaultMode: 0440}
