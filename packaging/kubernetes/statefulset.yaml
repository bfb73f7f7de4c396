apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rmwpaxos
spec:
  # Found the cluster with as many as RMWPAXOS_BOOTSTRAP says. Any that are added later are spares.
  replicas: 3
  serviceName: rmwpaxos-peers
  # One founder alone never gets ready. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rmwpaxos
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rmwpaxos
    spec:
      automountServiceAccountToken: false
      # The variables of a Service would start with RMWPAXOS_, as settings do.
      enableServiceLinks: false
      # This covers the wait in preStop.
      terminationGracePeriodSeconds: 135
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      # Each replica gets a node of its own, if there are three. With fewer they share.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rmwpaxos
      containers:
        - name: rmwpaxos
          image: rmwpaxos
          imagePullPolicy: IfNotPresent
          env:
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: RMWPAXOS_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: RMWPAXOS_GOSSIP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: RMWPAXOS_JOIN, value: rmwpaxos-peers.$(NAMESPACE).svc}
            - {name: RMWPAXOS_ADVERTISE_CLIENT, value: $(RMWPAXOS_NAME).rmwpaxos-peers.$(NAMESPACE).svc}
            - {name: RMWPAXOS_BOOTSTRAP, value: "3"}
            - {name: RMWPAXOS_AUTO_REPLACE, value: 5m}
            - {name: RMWPAXOS_KEY_FILE, value: /etc/rmwpaxos/secrets/cluster.key}
            - {name: RMWPAXOS_PASSWORD_FILE, value: /etc/rmwpaxos/secrets/password}
            - {name: RMWPAXOS_TLS_CERT, value: /etc/rmwpaxos/tls/tls.crt}
            - {name: RMWPAXOS_TLS_KEY, value: /etc/rmwpaxos/tls/tls.key}
            # These two are for commands in the pod, which reach the replica on loopback.
            - {name: RMWPAXOS_TLS_CA, value: /etc/rmwpaxos/tls/ca.crt}
            - {name: RMWPAXOS_TLS_SERVER_NAME, value: rmwpaxos.$(NAMESPACE).svc}
          ports:
            - {name: redis, containerPort: 6380}
            - {name: gossip, containerPort: 7946}
            - {name: gossip-udp, containerPort: 7946, protocol: UDP}
            - {name: fabric, containerPort: 7947, protocol: UDP}
            - {name: http, containerPort: 9380}
          # The first start writes the whole data file, and gets half an hour for it.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            terminationGracePeriodSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          lifecycle:
            # The disruption budget holds up evictions, but neither an update nor a deletion.
            preStop:
              exec: {command: [rmwpaxos, safe-to-stop, --wait, 2m]}
          # A limit on CPU would stall the votes. The memory covers the default data file in the page cache.
          resources:
            requests: {cpu: 250m, memory: 384Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /etc/rmwpaxos/secrets, readOnly: true}
            - {name: tls, mountPath: /etc/rmwpaxos/tls, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: rmwpaxos}
        - name: tls
          secret: {secretName: rmwpaxos-tls}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
