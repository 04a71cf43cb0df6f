package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// What an overlay has besides the scripts in openwrt/venue/files.
const (
	venueSettingsPath = "/lib/meshcache/venue/settings"
	venueSysctlPath   = "/etc/sysctl.d/50-meshcache-venue.conf"
	sshKeysPath       = "/etc/dropbear/authorized_keys"
)

// settings are the variables of the overlay's scripts.
func (v venue) settings(k keys) (lines string) {
	lan, c := netip.MustParsePrefix(v.lan), v.crowd()
	for _, variable := range [][2]string{
		{"ROLE", v.role}, {"MESH_ID", v.meshID}, {"MESH_KEY", k.radio}, {"BAND", v.band}, {"CHANNEL", strconv.Itoa(v.channel)},
		{"COUNTRY", v.country}, {"SSID", v.ssid}, {"WIFI_KEY", v.wifiKey}, {"ROOT_PASSWORD", k.rootPassword},
		{"ADDRESS", lan.Addr().String()}, {"NETMASK", net.IP(net.CIDRMask(lan.Bits(), 32)).String()},
		{"FIRST_LEASE", strconv.Itoa(firstLease)}, {"LEASES", strconv.Itoa(c.leases)},
		{"LOOKUPS", strconv.Itoa(c.lookups)}, {"NAMES", strconv.Itoa(c.names)}, {"SYN_RATE", strconv.Itoa(c.synRate)},
		{"METERED", strconv.FormatBool(v.metered)},
	} {
		lines += variable[0] + "=" + quote(variable[1]) + "\n"
	}
	return lines
}

// writeOverlay writes ROLE/files and ROLE/make-image. It leaves alone any
// other file that the organiser has put among them.
func (v venue) writeOverlay(root, dir string) error {
	overlay, err := readTree(filepath.Join(root, "openwrt", "venue", "files"))
	if err != nil {
		return err
	}
	k, err := loadKeys(dir)
	if err != nil {
		return err
	}
	overlay[configPath], err = sharedConfig(root, dir, k)
	if err != nil {
		return err
	}
	fmt.Print(tokenAdvice(overlay[configPath]))
	overlay[venueSettingsPath], overlay[venueSysctlPath] = []byte(v.settings(k)), v.crowd().sysctls(v.role == "gateway")
	if v.sshKeys != nil {
		overlay[sshKeysPath] = v.sshKeys
	}
	// The images hold the keys too, and are written readable by all. dir may be
	// a folder that was there before, and open.
	if err := os.MkdirAll(filepath.Join(dir, v.role), 0o700); err != nil {
		return err
	}
	if err := overlay.write(filepath.Join(dir, v.role, "files")); err != nil {
		return err
	}
	runner := "#!/bin/sh\n# Run this in the Image Builder's folder.\nexec " + shellLine(v.makeCommand(dir)) + " \"$@\"\n"
	return os.WriteFile(filepath.Join(dir, v.role, "make-image"), []byte(runner), 0o755)
}

// quote suits both the shell and UCI.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
