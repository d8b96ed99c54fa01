#!/bin/sh
# Build the image with neither a Docker engine nor a registry, to check the Dockerfile.
# Debian's own Python 3.11 stands in for python:3.11-slim. The image is not run, and not kept.
set -eu
cd "$(dirname "$0")/.."

for tool in buildah mmdebstrap; do
  command -v "$tool" >/dev/null || { echo "error: $tool is missing. Install it." >&2; exit 2; }
done

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM

build() {
  buildah --root "$scratch/root" --runroot "$scratch/run" --storage-driver vfs "$@"
}

mmdebstrap --quiet --variant=apt \
  --include=python3,python3-venv,python-is-python3,ca-certificates,passwd \
  bookworm "$scratch/base.tar"
base=$(build from scratch)
build add --quiet "$base" "$scratch/base.tar" /
build config --env PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
build commit --quiet --rm "$base" docker.io/library/python:3.11-slim

# pip trusts what this machine trusts, which matters behind a proxy that inspects TLS.
trusted=/etc/ssl/certs/ca-certificates.crt
build bud --isolation chroot --pull-never --volume "$trusted:$trusted:ro" \
  --file docker/Dockerfile --tag sumcast:0.3.0 .
