#!/bin/sh
# Makes a random password for each user on the first start, and keeps it in that user's volume.
set -eu

: > /mosquitto/passwords.new
chmod 600 /mosquitto/passwords.new
for user in decoder reader; do
    if [ ! -s "/secrets/$user/password" ]; then
        od -An -N16 -tx1 /dev/urandom | tr -d ' \n' > "/secrets/$user/password"
    fi
    echo "$user:$(cat "/secrets/$user/password")" >> /mosquitto/passwords.new
done
mosquitto_passwd -U /mosquitto/passwords.new
install -m 600 /config/acl /mosquitto/acl
if [ "$(id -u)" = 0 ]; then
    chown mosquitto:mosquitto /mosquitto/passwords.new /mosquitto/acl
fi
mv /mosquitto/passwords.new /mosquitto/passwords
exec mosquitto -c /config/mosquitto.conf
