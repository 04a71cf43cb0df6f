#!/bin/sh
# Stands in for OpenWrt's package helpers.

default_postinst() { /etc/init.d/meshcache start; }
default_prerm() { /etc/init.d/meshcache stop; }
