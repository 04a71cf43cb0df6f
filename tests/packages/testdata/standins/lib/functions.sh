#!/bin/sh
# Stands in for OpenWrt's package helpers, which work from a package's file list.
# shellcheck disable=SC2154 # the package's scripts set root and pkgname

listed() {
	cat "$root/usr/lib/opkg/info/$pkgname.list" "$root/lib/apk/packages/$pkgname.list" 2>/dev/null | grep "^$1"
}

default_postinst() {
	for script in $(listed /etc/uci-defaults/); do
		# shellcheck source=/dev/null
		(. "$script") && rm "$script"
	done
	for service in $(listed /etc/init.d/); do
		[ "$PKG_UPGRADE" = 1 ] || "$service" enable
		"$service" start
	done
}

default_prerm() {
	for service in $(listed /etc/init.d/); do
		"$service" disable
		"$service" stop
	done
}
