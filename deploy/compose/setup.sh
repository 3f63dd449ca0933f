#!/bin/sh
# Runs before the other services. It never replaces a secret: the data can be read with no other.
set -eu

# Writes standard input to the file $1, whole or not at all.
put() {
    cat > "$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

# Fills the file $1 with $2 random bytes, unless it has some.
keep_secret() {
    if [ ! -s "$1" ]; then
        secret=$(python -c "import secrets; print(secrets.token_hex($2))")
        echo "$secret" | put "$1"
        echo "Made $1"
    fi
}

umask 077
keep_secret /srv/secrets/gateway-secret 32
keep_secret /srv/secrets/admin-password 12

umask 027
keep_secret /srv/redis-auth/password 32
password=$(cat /srv/redis-auth/password)
printf 'requirepass %s\nmasterauth %s\n' "$password" "$password" | put /srv/redis-auth/auth.conf

umask 022
site=$(gateway nginx)
printf '%s\n' "$site" | put /srv/nginx-site/site.conf
echo "Wrote /srv/nginx-site/site.conf"
