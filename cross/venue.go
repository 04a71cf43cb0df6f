package main

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The agent's own defaults come later, at 90, and find the token in place.
const venueScriptPath = "/etc/uci-defaults/80-meshcache-venue"

// A venue is what its access points must agree on, and the role of one.
type venue struct {
	meshID, role        string
	ssid, wifiKey       string
	band, country, lan  string
	channel             int
	usb, luci           bool
	profile, additional string
}

func venueCommand(root string, flags *flag.FlagSet, args []string) error {
	var v venue
	flags.StringVar(&v.meshID, "mesh-id", "", "the `NAME` of the 802.11s mesh")
	flags.StringVar(&v.role, "role", "", "gateway, for the one AP with the uplink, or node")
	flags.StringVar(&v.ssid, "ssid", "", "the `NAME` of the visitors' Wi-Fi (default the mesh id)")
	flags.StringVar(&v.wifiKey, "wifi-key", "", "a `PASSWORD` for the visitors' Wi-Fi (default open)")
	flags.StringVar(&v.band, "band", "5g", "the band of the mesh: 2g or 5g")
	flags.IntVar(&v.channel, "channel", 0, "the channel of the mesh (default 36, or 1 on 2g)")
	flags.StringVar(&v.country, "country", "", "the `CODE` of the country whose radio rules apply, such as DE")
	flags.StringVar(&v.lan, "lan", "10.77.0.1/16", "the gateway's `ADDRESS/BITS` in the venue")
	flags.BoolVar(&v.usb, "usb", false, "add the drivers for an ext4 USB stick, and mount it")
	flags.BoolVar(&v.luci, "luci", false, "add LuCI and its meshcache page")
	flags.StringVar(&v.additional, "packages", "", "a `LIST` of further packages, with - before any to leave out")
	flags.StringVar(&v.profile, "profile", "", "the router's `PROFILE`, as \"make info\" lists it in the Image Builder")
	imageBuilder := flags.String("builder", "", "the `FOLDER` of an Image Builder, to run it")
	out := flags.String("out", "dist/venue", "the `FOLDER` of this venue's keys, overlays and images")
	if err := parseNoOperands(flags, args); err != nil {
		return err
	}
	dir, err := filepath.Abs(*out)
	if err = errors.Join(err, v.settle(), checkMakePath(dir)); err != nil {
		return err
	}
	if *imageBuilder != "" && v.profile == "" {
		return errors.New("-builder needs -profile; \"make info\" in the Image Builder lists them")
	}
	if err := v.writeOverlay(root, dir); err != nil {
		return err
	}
	fmt.Printf("The venue's keys are in %s; keep that file, and keep it secret.\n", filepath.Join(dir, keysName))
	command := v.makeCommand(dir)
	if *imageBuilder == "" {
		fmt.Printf("Copy the packages from \"go run ./cross\" into the Image Builder's packages/, and run there:\n\n%s\n", shellLine(command))
		return nil
	}
	return runImageBuilder(root, *imageBuilder, command)
}

var (
	channels = map[string][]int{
		"2g": {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13},
		// Not the radar channels: one AP that had to leave would split the mesh.
		"5g": {36, 40, 44, 48, 149, 153, 157, 161},
	}
	countryPattern = regexp.MustCompile(`^([A-Z]{2})?$`)
	wifiKeyPattern = regexp.MustCompile(`^([ -~]{8,63})?$`)
	// make would take anything else for its own syntax, or the shell's.
	profilePattern  = regexp.MustCompile(`^[\w.,+-]*$`)
	packagesPattern = regexp.MustCompile(`^[\w.+, -]*$`)
)

func isNetworkName(name string) bool {
	return name != "" && len(name) <= 32 && utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
}

// settle fills in the defaults, and reports every mistake.
func (v *venue) settle() (err error) {
	v.ssid, v.country = cmp.Or(v.ssid, v.meshID), strings.ToUpper(v.country)
	allowed := channels[v.band]
	if v.channel == 0 && allowed != nil {
		v.channel = allowed[0]
	}
	lan, _ := netip.ParsePrefix(v.lan)
	for _, check := range []struct {
		good bool
		want string
	}{
		{isNetworkName(v.meshID), "-mesh-id must be a name of 1 to 32 bytes"},
		{v.ssid == v.meshID || isNetworkName(v.ssid), "-ssid must be a name of 1 to 32 bytes"},
		{v.role == "gateway" || v.role == "node", "-role must be gateway or node"},
		{wifiKeyPattern.MatchString(v.wifiKey), "-wifi-key must be 8 to 63 ASCII characters"},
		{allowed != nil, "-band must be 2g or 5g"},
		{allowed == nil || slices.Contains(allowed, v.channel), fmt.Sprintf("-channel on %s must be one of %v", v.band, allowed)},
		{countryPattern.MatchString(v.country), "-country must be two letters, such as DE"},
		{lan.Addr().Is4() && lan.Addr().IsGlobalUnicast() && lan.Bits() >= 16 && lan.Bits() <= 24 && hostNumber(lan) > 0 && hostNumber(lan) < firstLease,
			fmt.Sprintf("-lan must be one of the first %d addresses of a /16 to /24, such as 10.77.0.1/16", firstLease-1)},
		{profilePattern.MatchString(v.profile), "-profile must be a name that \"make info\" lists"},
		{packagesPattern.MatchString(v.additional), "-packages must be names, with spaces between them"},
	} {
		if !check.good {
			err = errors.Join(err, errors.New(check.want))
		}
	}
	return err
}

const (
	firstLease = 20
	// maxLeases keeps dnsmasq's lease file, which it rewrites whole, in bounds.
	maxLeases = 16000
)

func hostNumber(p netip.Prefix) uint32 {
	return binary.BigEndian.Uint32(p.Addr().AsSlice()) & (1<<(32-p.Bits()) - 1)
}

// settings are the variables of the first-boot script.
func (v venue) settings(k keys) (lines string) {
	lan := netip.MustParsePrefix(v.lan)
	for _, variable := range [][2]string{
		{"ROLE", v.role}, {"MESH_ID", v.meshID}, {"MESH_KEY", k.radio}, {"BAND", v.band}, {"CHANNEL", strconv.Itoa(v.channel)},
		{"COUNTRY", v.country}, {"SSID", v.ssid}, {"WIFI_KEY", v.wifiKey}, {"ROOT_PASSWORD", k.rootPassword},
		{"ADDRESS", lan.Addr().String()}, {"NETMASK", net.IP(net.CIDRMask(lan.Bits(), 32)).String()},
		{"FIRST_LEASE", strconv.Itoa(firstLease)}, {"LEASES", strconv.Itoa(min(1<<(32-lan.Bits())-1-firstLease, maxLeases))},
	} {
		lines += variable[0] + "=" + quote(variable[1]) + "\n"
	}
	return lines
}

// writeOverlay writes ROLE/files and ROLE/make-image. It leaves alone any
// other file that the organiser has put among them.
func (v venue) writeOverlay(root, dir string) error {
	script, scriptErr := os.ReadFile(filepath.Join(root, "openwrt", "venue", "first-boot"))
	packaged, filesErr := agentRecipe.files(root)
	if err := errors.Join(scriptErr, filesErr); err != nil {
		return err
	}
	k, err := loadKeys(dir)
	if err != nil {
		return err
	}
	// One config serves every AP, so both roles take the organiser's copy.
	shared := filepath.Join(dir, "meshcache.conf")
	config, err := os.ReadFile(shared)
	if errors.Is(err, os.ErrNotExist) {
		config = fillIn(fillIn(packaged[configPath], "key", k.cache), "admin_token", k.adminToken)
		err = os.WriteFile(shared, config, 0o600)
	}
	if err != nil {
		return err
	}
	// The images hold the keys too, and are written readable by all. dir may be
	// a folder that was there before, and open.
	if err := os.MkdirAll(filepath.Join(dir, v.role), 0o700); err != nil {
		return err
	}
	overlay := tree{venueScriptPath: withSettings(script, v.settings(k)), configPath: config}
	if err := overlay.write(filepath.Join(dir, v.role, "files")); err != nil {
		return err
	}
	runner := "#!/bin/sh\n# Run this in the Image Builder's folder.\nexec " + shellLine(v.makeCommand(dir)) + " \"$@\"\n"
	return os.WriteFile(filepath.Join(dir, v.role, "make-image"), []byte(runner), 0o755)
}

func fillIn(config []byte, option, value string) []byte {
	return bytes.Replace(config, []byte("\toption "+option+" ''"), []byte("\toption "+option+" "+quote(value)), 1)
}

// quote suits both the shell and UCI.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
