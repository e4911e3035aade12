#!/bin/sh
# Makes a private certificate authority, and a certificate each for the scheduler, the workers and the client.
# Usage: make-certificates.sh FOLDER [DAYS]
set -eu
folder=${1:?usage: make-certificates.sh FOLDER [DAYS]}
days=${2:-365}
if [ -e "$folder/ca.pem" ]; then
  echo "$folder holds certificates already. Choose a new folder." >&2
  exit 1
fi
umask 077
mkdir -p "$folder"
cd "$folder"

certificate() {
  name=$1
  shift
  openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -noenc -days "$days" \
    -subj "/CN=dgm $name" -keyout "$name.key" -out "$name.pem" -addext subjectKeyIdentifier=hash "$@"
}

certificate ca -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
  certificate "$role" -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE \
    -addext authorityKeyIdentifier=keyid -addext extendedKeyUsage=serverAuth,clientAuth
done
# Whoever has this key can admit machines. New certificates are as easily made with a new authority.
rm ca.key
