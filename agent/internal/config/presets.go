package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"meshcache/proxy"
)

const month = 30 * 24 * time.Hour

// download is a rule for files whose path changes whenever their bytes do, and
// whose query is only a signature. A key is shared only among hosts that the
// vendor controls: with "*" among them, anybody's server could fill it.
func download(key, category string, hosts []string, paths ...string) proxy.Rule {
	return proxy.Rule{
		Hosts: hosts, Paths: paths, Key: key, IgnoreQuery: true, Lifetime: month, Category: category, FollowRedirects: true, Immutable: true,
	}
}

// changing is a rule for what changes in place among a service's downloads.
func changing(category string, hosts []string, paths ...string) proxy.Rule {
	return proxy.Rule{Hosts: hosts, Paths: paths, NeverCache: true, Category: category}
}

var (
	// Indexes keep their own lifetimes, so that updates are seen.
	aptHashed = []string{"*/by-hash/SHA256/*", "*/by-hash/SHA512/*"}
	aptFiles  = append([]string{"*/pool/*.deb", "*/pool/*.udeb", "*/pool/*.ddeb"}, aptHashed...)

	blizzardHosts = []string{
		"cdn.blizzard.com", "*.cdn.blizzard.com", "dist.blizzard.com", "level3.blizzard.com", "dist.blizzard.com.edgesuite.net",
		"blizzard.vo.llnwd.net", "blzddist1-a.akamaihd.net", "blzddist2-a.akamaihd.net", "blzddist3-a.akamaihd.net",
	}
	officeHosts      = []string{"officecdn.microsoft.com", "officecdn.microsoft.com.edgesuite.net"}
	playstationHosts = []string{
		"gs2.ww.prod.dl.playstation.net", "*.gs2.ww.prod.dl.playstation.net",
		"gs2.ww.prod.dl.playstation.net.edgesuite.net", "*.gs2.ww.prod.dl.playstation.net.edgesuite.net",
		"gst.prod.dl.playstation.net", "sgst.prod.dl.playstation.net", "psnobj.prod.dl.playstation.net",
	}
	steamHosts = []string{"*.steamcontent.com", "*.steampowered.com", "steampipe.akamaized.net"}
	xboxHosts  = []string{"assets1.xboxlive.com", "assets2.xboxlive.com", "d1.xboxlive.com", "d2.xboxlive.com", "xvcf1.xboxlive.com", "xvcf2.xboxlive.com"}

	// These say whether a service is up, or which release is the latest.
	signposts = []string{"/server-status", "/latest64*", "*releaselisting_*", "*.version"}

	presets = map[string][]proxy.Rule{
		"apt": {
			download("debian", "apt", []string{"deb.debian.org", "ftp.debian.org"}, aptFiles...),
			download("ubuntu", "apt", []string{"archive.ubuntu.com", "*.archive.ubuntu.com", "security.ubuntu.com"}, aptFiles...),
			{Hosts: []string{"*"}, Paths: aptHashed, Lifetime: month, Category: "apt"},
			// Any other repository may rebuild a package under its name, so each is revalidated.
			{Hosts: []string{"*"}, Paths: aptFiles, Category: "apt"},
		},
		"windows-update": {
			// Certificate lists and self-update manifests change in place.
			{Hosts: []string{"*.windowsupdate.com"}, Paths: []string{"*/static/*", "*/selfupdate/*", "*/redir/*"}, Category: "windows-update"},
			download("windows-update", "windows-update",
				[]string{"download.windowsupdate.com", "*.download.windowsupdate.com", "dl.delivery.mp.microsoft.com", "*.dl.delivery.mp.microsoft.com"},
				"/c/msdownload/*", "/d/msdownload/*", "/msdownload/update/software/*", "/filestreamingservice/files/*"),
		},
		"office": {
			// Only a folder that is named for a build never changes.
			download("office", "office", officeHosts, "*/Data/16.*/*", "*/data/16.*/*"),
		},
		"xbox":        {changing("games", xboxHosts, signposts...), download("xbox", "games", xboxHosts)},
		"playstation": {download("playstation", "games", playstationHosts, "*.pkg")},
		"blizzard": {
			changing("games", blizzardHosts, signposts...),
			download("blizzard", "games", blizzardHosts, "/tpr/*/data/*", "/tpr/*/patch/*", "/tpr/*/config/*"),
		},
		"steam": {
			{Hosts: []string{"*"}, Paths: []string{"/lancache-heartbeat"}, Beacon: "lancache.steamcontent.com"},
			changing("games", steamHosts, signposts...),
			download("steam", "games", steamHosts, "/depot/*/chunk/*"),
		},
		"nintendo": {download("nintendo", "games", []string{
			"ccs.cdn.wup.shop.nintendo.net", "ccs.cdn.c.shop.nintendowifi.net", "nus.cdn.c.shop.nintendowifi.net",
		}, "/ccs/download/*/0*")},
	}
)

func preset(name string) ([]proxy.Rule, error) {
	rules, known := presets[strings.ToLower(name)]
	if !known {
		return nil, fmt.Errorf("there is no preset %q; %s", name, suggest(name, slices.Collect(maps.Keys(presets))))
	}
	return rules, nil
}
