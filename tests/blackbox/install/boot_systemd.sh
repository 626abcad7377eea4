#!/bin/sh
# Becomes systemd as PID 1, on an overlay of / whose changes go to a tmpfs that is mounted on $1.
# support/systemd.py runs it in new namespaces.
set -eu
[ $$ = 1 ] || { echo "$0 must be PID 1 of new namespaces" >&2; exit 2; }

root=$1/root
mount -t tmpfs tmpfs "$1"
mkdir "$root" "$1/upper" "$1/work"
mount -t overlay -o "lowerdir=/,upperdir=$1/upper,workdir=$1/work" overlay "$root"
cd "$root"

# The kernel's settings are read-only, and no real device is visible.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
for directory in dev run tmp var/log; do
    mount -t tmpfs -o mode=755 tmpfs $directory
done
for device in null zero full random urandom tty; do
    touch dev/$device
    mount --bind /dev/$device dev/$device
done
mkdir dev/pts old-root
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
pivot_root . old-root
umount --lazy /old-root

# The only service is journald. Its default burst applies to ten minutes instead of 30 s, so that a
# slow machine also exceeds it.
rm -rf /etc/systemd/system /etc/systemd/*.conf.d /lib/systemd/system/*.wants \
    /lib/systemd/system-generators /etc/fstab /usr/sbin/policy-rc.d /etc/pemead /var/lib/pemead
mkdir -p /etc/systemd/system/sysinit.target.wants
ln -s /lib/systemd/system/systemd-journald.service /etc/systemd/system/sysinit.target.wants/
printf '[Journal]\nRateLimitIntervalSec=10min\nRuntimeMaxUse=200M\n' >/etc/systemd/journald.conf
systemd-id128 new >/etc/machine-id

exec setpriv --bounding-set=-sys_module,-sys_time,-sys_rawio,-syslog,-audit_control \
    env -i container=other /lib/systemd/systemd --unit=multi-user.target
