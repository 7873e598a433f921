#!/bin/sh
# Runs this folder's nginx.conf on loopback until it is stopped, with a private certificate and no
# need for root. Its files go in ./nginx, where fullchain.pem is what clients name as ca_file.
#
# Usage: try.sh [HTTPS_PORT [FIRST_PORT]], where FIRST_PORT is as in `hushcount init --port`.
set -eu
front=${1:-8443} first=${2:-8700} folder=$PWD/nginx PATH=$PATH:/usr/sbin

mkdir -p "$folder"
if [ ! -e "$folder/fullchain.pem" ]; then
    openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=localhost \
        -addext subjectAltName=DNS:localhost,IP:127.0.0.1 \
        -keyout "$folder/privkey.pem" -out "$folder/fullchain.pem" 2> "$folder/openssl.log" ||
        { cat "$folder/openssl.log" >&2; exit 1; }
fi

temporary=$(for kind in client_body proxy fastcgi uwsgi scgi; do printf ' %s_temp_path %s;' $kind $kind; done)
[ "$(id -u)" = 0 ] && user=user || user='# user'
sed -E -e 's,/run/|/var/log/nginx/|/etc/ssl/hushcount/,,' -e "s/^user/$user/" \
    -e "s/^http [{]/&$temporary/" -e '/^worker_rlimit_nofile|worker_connections|listen \[/d' \
    -e "s/:8700;/:$first; # The shuffler./" -e "s/:8702;\$/:$((first + 2));/" \
    -e "s/listen 443/listen 127.0.0.1:$front/" "$(dirname "$0")/nginx.conf" > "$folder/nginx.conf"

echo "nginx is starting at https://localhost:$front"
exec nginx -p "$folder" -e stderr -c "$folder/nginx.conf" -g 'daemon off;'
