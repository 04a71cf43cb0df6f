package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

const uncheckedDrivers = "Without -builder the radios' drivers are not checked; docs/venue.md names those that cannot mesh.\n"

var (
	// Candela's ath10k, OpenWrt's default, has no 802.11s on the first wave of chips.
	candelaWave1 = regexp.MustCompile(`^ath10k-firmware-qca988[x7]-ct`)
	// Its driver and firmware go together, also for a second radio of a later wave.
	candela = regexp.MustCompile(`^(kmod-ath10k|ath10k-firmware-\w+)-ct(?:(-smallbuffers)|-htt|-full-htt)?$`)
	// These have no 802.11s, and nothing to take their place.
	meshless = regexp.MustCompile(`^kmod-(brcmfmac|mwlwifi|mwifiex-\w+|iwlwifi)$`)
)

// stockPackages asks an Image Builder what it puts on a model of router.
func stockPackages(builder, profile string) ([]string, error) {
	info := exec.Command("make", "info")
	info.Dir, info.Stderr = builder, os.Stderr
	said, err := info.Output()
	if err != nil {
		return nil, fmt.Errorf("%s is not an unpacked Image Builder: make info: %w", builder, err)
	}
	common := regexp.MustCompile(`(?m)^Default Packages:(.*)`).FindSubmatch(said)
	own := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(strings.TrimPrefix(profile, "DEVICE_")) + `:\n(?: .*\n)*? +Packages:(.*)`).FindSubmatch(said)
	if common == nil || own == nil {
		return nil, fmt.Errorf("-profile %s is not among those that \"make info\" lists in %s", profile, builder)
	}
	return strings.Fields(string(common[1]) + " " + string(own[1])), nil
}

// meshDrivers returns the changes to a model's packages that let it mesh, and
// what the organiser should know. Their own choice of an ath10k stands.
func meshDrivers(stock, chosen []string) (changes []string, advice string) {
	all := slices.Concat(stock, chosen)
	installed := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return slices.Contains(all, "-"+name) })
	slices.Sort(installed)
	installed = slices.Compact(installed)
	wave1 := slices.ContainsFunc(installed, candelaWave1.MatchString)
	ownChoice := slices.ContainsFunc(chosen, func(name string) bool { return strings.Contains(name, "ath10k") })
	for _, name := range installed {
		switch {
		case meshless.MatchString(name) || ownChoice && candelaWave1.MatchString(name):
			advice += "WARNING: " + name + " has no 802.11s. The mesh needs a radio with another driver; -band chooses it.\n"
		case wave1 && !ownChoice && candela.MatchString(name):
			upstream := candela.ReplaceAllString(name, "$1$2")
			changes = append(changes, "-"+name, upstream)
			advice += upstream + " takes the place of " + name + ", so that this model can mesh.\n"
		}
	}
	return changes, advice
}
