#!/usr/bin/env bash
# Put the variables of make-secrets.sh into a Secret, and apply the manifests. Name your image in
# kustomization.yaml first.
set -euo pipefail
cd "$(dirname "$0")"

kubectl apply --filename namespace.yaml

# Values travel through pipes, since a command's arguments are visible to other users.
secret() {
    local name=$1 variable
    shift
    printf 'apiVersion: v1\nkind: Secret\nmetadata: {name: %s, namespace: bregflow}\ndata:\n' "$name"
    for variable in "$@"; do
        printf '  %s: "%s"\n' "$variable" "$(printf %s "${!variable}" | base64 | tr -d '\n')"
    done
}
own=(BREGFLOW_{POSTGRES_PASSWORD,PREFECT_AUTH,DASHBOARD_TOKEN} BREGFLOW_TLS_{CA,{DASK,WEB}_{CERT,KEY}})
for variable in "${own[@]}"; do
    : "${!variable:?is not set; source the output of make-secrets.sh}"
done
# Applied by the server, a Secret is not copied into an annotation of its own.
secret bregflow "${own[@]}" | kubectl apply --server-side --filename -

s3=()
for variable in AWS_{ACCESS_KEY_ID,SECRET_ACCESS_KEY,SESSION_TOKEN,DEFAULT_REGION,ENDPOINT_URL}; do
    [[ -z ${!variable:-} ]] || s3+=("$variable")
done
if [[ ${BREGFLOW_COPY_AWS:-} == 1 && ${#s3[@]} -gt 0 ]]; then
    secret s3 "${s3[@]}" | kubectl apply --server-side --filename -
fi

kubectl apply --kustomize .
