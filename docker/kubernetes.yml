# A pod with an acquisition program and tonecount as its sidecar, for Kubernetes 1.29 or later.
#
#   kubectl create secret generic tonecount --from-literal=token=$(openssl rand -hex 24)
#   kubectl apply -f docker/kubernetes.yml
#   kubectl port-forward service/tonecount 8000      the page: http://127.0.0.1:8000

apiVersion: v1
kind: Pod
metadata:
  name: front-end
  labels: {app: tonecount}
spec:
  automountServiceAccountToken: false
  # The acquisition takes up to 5 s to stop, and then the server up to 25 s.
  terminationGracePeriodSeconds: 35
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    seccompProfile: {type: RuntimeDefault}

  # As an init container that keeps running, it is ready first and stops last.
  initContainers:
    - name: sidecar
      image: tonecount:0.2.0
      restartPolicy: Always
      args: [serve]
      env:
        - &token
          name: TONECOUNT_TOKEN
          valueFrom:
            secretKeyRef: {name: tonecount, key: token}
        - name: TONECOUNT_ALLOWED_HOSTS
          value: tonecount,tonecount.default,tonecount.default.svc,tonecount.default.svc.cluster.local
        - name: TONECOUNT_THREADS
          value: "1"
      ports:
        - {name: http, containerPort: 8000}
      # Ten minutes, in case the node's processor needs the kernels compiled again.
      startupProbe:
        httpGet: {path: /readyz, port: http}
        periodSeconds: 2
        timeoutSeconds: 5
        failureThreshold: 300
      readinessProbe:
        httpGet: {path: /readyz, port: http}
        timeoutSeconds: 5
      livenessProbe:
        httpGet: {path: /healthz, port: http}
        timeoutSeconds: 5
      resources:
        requests: {cpu: "1", memory: 1Gi}
      securityContext: &confined
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: scratch, mountPath: /tmp}
        # Kernels that were compiled for this node outlive a restart of the container.
        - {name: kernels, mountPath: /var/cache/tonecount}

  containers:
    # Stands in for the program that reads your hardware.
    - name: acquisition
      image: tonecount:0.2.0
      args: [stream, radar, --server, "http://127.0.0.1:8000", --name, radar, --quiet]
      env: [*token]
      securityContext: *confined

  volumes:
    - {name: scratch, emptyDir: {}}
    - {name: kernels, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: tonecount
spec:
  selector: {app: tonecount}
  ports:
    - {name: http, port: 8000, targetPort: http}
