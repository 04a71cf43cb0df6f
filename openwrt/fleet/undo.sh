#!/bin/sh
# Puts back the files that a trial by meshcache-venue replaced. If it is cut
# short, it can be run again.

former=/etc/meshcache-undo
if [ -f $former/paths ]; then
	while read -r path; do
		rm -f "$path.new"
		if [ -e "$former/files$path" ] || [ -L "$former/files$path" ]; then
			mv "$former/files$path" "$path"
		fi
	done <$former/paths
	while read -r path; do
		rm -f "$path"
	done <$former/added
fi
sync
rm -rf /etc/uci-defaults/00-meshcache-undo $former
