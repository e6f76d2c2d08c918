#!/usr/bin/env bash
# A Dask scheduler and workers started by hand, with TLS. FOLDER must be seen by every machine.
#   tls-cluster.sh FOLDER keys                   once
#   tls-cluster.sh FOLDER scheduler HOST         HOST: this machine's address, as the workers see it
#   tls-cluster.sh FOLDER worker HOST [OPTION]   on each machine; OPTION as in --nthreads 8
#   tls-cluster.sh FOLDER run JOB.toml [OPTION]  or any other command of gofdist that runs tasks
# Whoever can read FOLDER/key.pem can run code as you on these machines.
set -euo pipefail
usage() { sed -n '2,7s/^# //p' "$0" >&2; exit 2; }
(($# >= 2)) || usage
folder=$1 role=$2
shift 2

# Dask reads its configuration from the environment, in every role.
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$folder/certificate.pem
for part in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${part}__CERT=$folder/certificate.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${part}__KEY=$folder/key.pem"
done
# TLS does not cover Dask's web pages, so serve none.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'
shared=(--scheduler-file "$folder/scheduler.json" --protocol tls
        --no-dashboard --dashboard-address 127.0.0.1:0)

case $role in
keys)
    umask 077
    mkdir -p "$folder"
    openssl req -x509 -newkey rsa:3072 -nodes -days 90 -subj /CN=gofdist \
        -keyout "$folder/key.pem" -out "$folder/certificate.pem" ;;
scheduler)
    (($#)) || usage
    exec dask scheduler "${shared[@]}" --port 0 --host "$@" ;;
worker)
    (($#)) || usage
    exec dask worker "${shared[@]}" --memory-limit 0 --host "$@" ;;
*)
    exec gofdist "$role" "$@" --scheduler "$folder/scheduler.json" ;;
esac
