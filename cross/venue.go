package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A venue is what its access points must agree on, and the role of one.
type venue struct {
	meshID, role        string
	ssid, wifiKey       string
	band, country, lan  string
	channel, visitors   int
	usb, luci, metered  bool
	profile, additional string
	sshKeys             []byte
	drivers             []string // packages to add, or with "-" to leave out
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
	flags.IntVar(&v.visitors, "visitors", 0, fmt.Sprintf("the `NUMBER` of devices at one time (default %d, or all that -lan holds)", defaultVisitors))
	flags.BoolVar(&v.metered, "metered", false, "tell devices that the Wi-Fi is metered, so that they put off backups and updates")
	sshKeyFile := flags.String("ssh-key", "", "a `FILE` of public ssh keys that may log in as root")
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
	if *sshKeyFile != "" {
		v.sshKeys, err = readSSHKeys(*sshKeyFile)
		if err != nil {
			return fmt.Errorf("-ssh-key: %w", err)
		}
	}
	advice := uncheckedDrivers
	if *imageBuilder != "" {
		stock, err := stockPackages(*imageBuilder, v.profile)
		if err != nil {
			return err
		}
		v.drivers, advice = meshDrivers(stock, v.additionalPackages())
	}
	if err := v.writeOverlay(root, dir); err != nil {
		return err
	}
	fmt.Printf("The venue's keys are in %s; keep that file, and keep it secret.\n", filepath.Join(dir, keysName))
	fmt.Printf("For %d visitors, the gateway needs %d MB of RAM.\n%s", v.visitors, v.crowd().gatewayRAM(), advice)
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
	room := maxVisitors
	if lan.Addr().Is4() && lan.Bits() >= 16 && lan.Bits() <= 24 {
		room = min(room, addressesToLease(lan))
	}
	v.visitors = cmp.Or(v.visitors, min(room, defaultVisitors))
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
		{v.visitors > 0 && v.visitors <= room, fmt.Sprintf("-visitors must be 1 to %d with -lan %s", room, v.lan)},
		{profilePattern.MatchString(v.profile), "-profile must be a name that \"make info\" lists"},
		{packagesPattern.MatchString(v.additional), "-packages must be names, with spaces between them"},
	} {
		if !check.good {
			err = errors.Join(err, errors.New(check.want))
		}
	}
	return err
}

func hostNumber(p netip.Prefix) uint32 {
	return binary.BigEndian.Uint32(p.Addr().AsSlice()) & (1<<(32-p.Bits()) - 1)
}
