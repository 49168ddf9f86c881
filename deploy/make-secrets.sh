#!/usr/bin/env bash
# Print new passwords and certificates, as the variables that compose.yaml and kubernetes/apply.sh read.
# The arguments are further host names under which browsers will reach Prefect and the dashboard.
#
#     (umask 077; deploy/make-secrets.sh lab.example.org > ~/bregflow.env)
#     source ~/bregflow.env
set -euo pipefail

# Apple's systems refuse a server's certificate that lasts longer.
days=825
names="DNS:localhost,IP:127.0.0.1,DNS:prefect,DNS:dashboard"
for name in "$@"; do
    if [[ $name =~ ^[0-9.]+$ ]]; then names+=",IP:$name"; else names+=",DNS:$name"; fi
done

# The authority's key goes with this folder, so nothing else can ever be signed with it.
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cd "$folder"

certify() {
    local name=$1
    shift
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$name.key"
    openssl req -x509 -new -config /dev/null -key "$name.key" -subj "/CN=bregflow $name" -days "$days" \
        -out "$name.pem" "$@"
}
signed=(-CA ca.pem -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE")
certify ca -addext "basicConstraints=critical,CA:TRUE" -addext "keyUsage=critical,keyCertSign"
certify dask "${signed[@]}" -addext "extendedKeyUsage=serverAuth,clientAuth" -addext "subjectAltName=DNS:scheduler"
# For servers only: whoever takes the dashboard's key still cannot call Dask.
certify web "${signed[@]}" -addext "extendedKeyUsage=serverAuth" -addext "subjectAltName=$names"

cat <<END
export BREGFLOW_POSTGRES_PASSWORD='$(openssl rand -hex 24)'
export BREGFLOW_PREFECT_AUTH='admin:$(openssl rand -hex 24)'
export BREGFLOW_DASHBOARD_TOKEN='$(openssl rand -hex 24)'
export BREGFLOW_TLS_CA='$(<ca.pem)'
export BREGFLOW_TLS_DASK_CERT='$(<dask.pem)'
export BREGFLOW_TLS_DASK_KEY='$(<dask.key)'
export BREGFLOW_TLS_WEB_CERT='$(<web.pem)'
export BREGFLOW_TLS_WEB_KEY='$(<web.key)'
END
