#!/bin/sh
# meshcache-venue runs this on an AP, in a folder of its own. There, "paths" lists
# files, and new/ holds them. Nothing here needs the laptop once it has begun.
#
#   check          has the agent judge the config
#   try SECONDS    puts the files in place. They stay only if the link "verdict"
#                  is made in time, and leads to "keep".
#   install FORMAT installs the files as packages

job=$PWD
service=/etc/init.d/meshcache
former=/etc/meshcache-undo
# OpenWrt runs this at the next boot, so a trial that loses power is undone too.
undo=/etc/uci-defaults/00-meshcache-undo

trap '' HUP PIPE

lock() {
	exec 9>/tmp/meshcache-venue.lock
	flock -n 9 || { echo 'another change is under way there'; return 1; }
}

keep_former() {
	rm -rf $former && mkdir -m 700 $former && : >$former/added || return
	while read -r path; do
		if [ -e "$path" ] || [ -L "$path" ]; then
			mkdir -p "$former/files${path%/*}" && cp -a "$path" "$former/files$path" || return
		else
			echo "$path" >>$former/added || return
		fi
	done <paths
	cp paths $former/ && cp undo.sh $former/ && sync && mkdir -p ${undo%/*} && mv $former/undo.sh $undo && sync
}

# All are written before any is replaced, so that a certificate and its key change together.
put_in_place() {
	while read -r path; do
		mkdir -p "${path%/*}" && cp "new$path" "$path.new" && chmod 600 "$path.new" || return
	done <paths
	sync
	while read -r path; do
		mv "$path.new" "$path" || return
	done <paths
}

reload() {
	if meshcache status -json >/dev/null 2>&1; then
		$service reload 9>&-
	else
		$service start 9>&-
	fi
}

go_back() {
	[ ! -f $undo ] || sh $undo
	rm -rf $former
	$service reload 9>&-
}

# Making a link either succeeds or fails, so the laptop and the timer cannot both win.
guard() {
	left=$1
	until [ -L verdict ] || [ "$left" = 0 ]; do
		sleep 1
		left=$((left - 1))
	done
	ln -s undo verdict
	if [ "$(readlink verdict)" = keep ]; then
		sync && rm -f $undo && sync && rm -rf $former
	else
		go_back
		logger -p daemon.warn -t meshcache 'a change of the config was not confirmed, and has been undone'
	fi
	rm -rf "$job"
}

check() { meshcache check -config "$job/new/etc/config/meshcache"; }

try() {
	lock || return
	if ! { keep_former && put_in_place && reload; }; then
		go_back
		return 1
	fi
	guard "$1" </dev/null >/dev/null 2>&1 &
	exit 0
}

install() {
	lock || return
	case $1 in
	apk) apk add --allow-untrusted "$job"/new/*.apk 9>&- ;;
	ipk) opkg install --force-downgrade "$job"/new/*.ipk 9>&- ;;
	esac && $service start 9>&-
}

# The log is a file, since the connection may be gone before the work is done.
case $1 in
check) check ;;
try) try "$2" ;;
install) install "$2" ;;
esac </dev/null >log 2>&1
result=$?
tail -n 20 log >&2
rm -rf "$job"
exit $result
