apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bregflow
images:
  - name: bregflow
    newName: registry.example.org/bregflow
    newTag: 0.2.0
resources:
  - namespace.yaml
  - storage.yaml
  - network.yaml
  - prefect.yaml
  - dask.yaml
  - flows.yaml
  - dashboard.yaml
