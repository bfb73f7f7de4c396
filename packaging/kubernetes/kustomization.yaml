# Three replicas. They need the Secrets rmwpaxos and rmwpaxos-tls; see docs/containers.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [services.yaml, statefulset.yaml, disruption-budget.yaml]
images:
  - name: rmwpaxos
    # Put in the registry that you pushed the image to, and its version.
    newName: localhost/rmwpaxos
    newTag: latest
