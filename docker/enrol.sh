#!/bin/sh
# Enrol the nodes of compose.yaml and sign federation.toml. Keys are made inside each node's volume
# and stay there. Running it again renews the certificates and the signed file for a year.
#   ./enrol.sh plant-a plant-b plant-c plant-d
set -eu
[ $# -gt 0 ] || { echo "usage: $0 PLANT..." >&2; exit 2; }
cd "$(dirname "$0")"
post=$(mktemp -d)
trap 'rm -r "$post"' EXIT

# on SERVICE PROGRAM ARGUMENT...
on() {
    service=$1 program=$2
    shift 2
    docker compose run --rm -T --entrypoint "$program" "$service" "$@"
}

approve() {
    on "$1" cat /node/request.csr >"$post/request"
    on ca sumcast ca approve /node /dev/stdin <"$post/request" >"$post/approval"
}

# take_in SERVICE agent|coordinator
take_in() {
    on ca cat "/node/issued/$1.crt" >"$post/certificate"
    on "$1" sumcast "$2" install /node /dev/stdin --fingerprint "$authority" \
        <"$post/certificate" >/dev/null
    on "$1" sumcast "$2" install /node /dev/stdin <"$post/signed"
}

on ca test -f /node/ca.key || on ca sumcast ca init /node
on coordinator sumcast coordinator init /node --address coordinator:7450 --http 0.0.0.0:7451 \
    >/dev/null
approve coordinator
for plant in "$@"; do
    # Running this again keeps a plant's settings, so only a new one is given --guarded.
    guarded=--guarded
    on "$plant" test ! -f /node/agent.toml || guarded=
    on "$plant" sumcast agent init /node --id "$plant" --coordinator coordinator:7450 \
        --power /data/power.csv --weather /data/weather.csv $guarded >/dev/null
    approve "$plant"
done

authority=$(sed -n "s/^Authority's fingerprint: //p" "$post/approval")
on ca sumcast ca sign /node /dev/stdin <federation.toml
on ca cat /node/federation.signed >"$post/signed"
take_in coordinator coordinator
for plant in "$@"; do
    take_in "$plant" agent
done
