//go:build system

package fleet

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const siteSection = `config site 'expo'
	list host '` + rig.SiteName + `'
	option cert '/etc/meshcache/expo.crt'
	option key '/etc/meshcache/expo.key'
`

func withKey(config, key string) string {
	return strings.Replace(config, "'"+firstKey+"'", `"`+key+`"`, 1)
}

// certify puts a new certificate and its key at a path in the venue's folder.
func (v *venue) certify(stem, name string) {
	c := rig.Issue(v.t, v.authority, name, 30*24*time.Hour, rig.SiteName)
	write(v.t, v.folder+"/"+stem+".crt", read(v.t, c.CertPath)+read(v.t, v.authority.CertPath))
	write(v.t, v.folder+"/"+stem+".key", read(v.t, c.KeyPath))
}

func (v *venue) visitorsSee(certificate string) {
	v.t.Helper()
	for _, a := range v.aps {
		response, err := v.visitor(a).Get("https://" + rig.SiteName + "/10/probe")
		rig.Must(v.t, err)
		rig.Must(v.t, response.Body.Close())
		if got := response.TLS.PeerCertificates[0].Subject.CommonName; got != certificate {
			v.t.Errorf("a visitor at %s sees the certificate %q, and not %q", a.Address, got, certificate)
		}
	}
}

func TestASiteARenewalAndANewKeyFailNoRequest(t *testing.T) {
	t.Parallel()
	v := currentVenue(t, 5)
	v.serveWeb()
	// The folder is as "cross venue" writes it, and its password is the only way in.
	rig.Must(t, os.RemoveAll(v.home+"/.ssh"))
	write(t, v.folder+"/keys", "config keys\n\toption root_password '"+password+"'\n")
	write(t, v.folder+"/gateway/files/lib/meshcache/venue/settings", "ROLE='gateway'\nADDRESS='"+v.aps[0].Address+"'\n")
	stop := v.crowd()

	config := baseConfig + siteSection
	v.setConfig(config)
	v.certify("node/files/etc/meshcache/expo", "first")
	v.expect(0, "apply -accept-new -dry-run", "On all 5 APs: + expo.host 'app.expo.example'", "> /etc/meshcache/expo.key", "valid until", "dry run")
	v.haveConfig(baseConfig, v.aps...)
	v.visitorsSee("origin")
	v.expect(0, "apply -parallel 4", "Trying ap-2 (10.0.1.2) first. [1/5] ap-2 (10.0.1.2): done", "[5/5]", "5 APs, of which 5 changed")
	v.haveConfig(config, v.aps...)
	v.visitorsSee("first")

	v.certify("expo", "renewed")
	v.expect(0, "status", "ap-3 10.0.1.3", "4 APs", "differs")
	v.expect(0, "apply -parallel 4", "On all 5 APs: > /etc/meshcache/expo.crt, from expo.crt")
	v.visitorsSee("renewed")
	if info, err := os.Stat(v.aps[0].root + "/etc/meshcache/expo.key"); err != nil || info.Mode() != 0o600 {
		t.Errorf("the key's file: %v, %v", info, err)
	}

	config = withKey(config, secondKey)
	v.setConfig(config)
	v.expect(0, "apply -parallel 4", "~ mesh.key changes", "two steps", "Now each gives up the former one")
	v.haveConfig(config, v.aps...)
	v.expect(0, "apply", "5 APs, of which 0 changed")
	if table := v.expect(0, "status"); strings.Count(table, " current ") != 5 || strings.Count(table, " 4 APs ") != 5 {
		t.Error("the table does not show five current APs that see each other")
	}
	if requests, fromNeighbours := stop(); requests < 200 || fromNeighbours == 0 {
		t.Errorf("visitors made only %d requests, and neighbours answered %d", requests, fromNeighbours)
	}
}

func TestWhatGoesWrongIsUndone(t *testing.T) {
	t.Parallel()
	v := currentVenue(t, 5)
	v.expect(0, "status -accept-new 10.0.1.3", "ap-5 10.0.1.5")
	asBefore := func() {
		t.Helper()
		v.haveConfig(baseConfig, v.aps...)
		v.awaitMesh(v.aps...)
	}

	v.setConfig(baseConfig + "\toption prot '7000'\n")
	v.expect(1, "apply", "On all 5 APs: meshcache.conf:11: a mesh section has no option prot; did you mean port?", "nothing was changed")
	asBefore()

	// Only the agent can know that dropbear has this port. The files that came with the config go too.
	v.certify("expo", "first")
	v.setConfig(strings.Replace(baseConfig, "'main'\n", "'main'\n\toption listen ':22'\n", 1) + siteSection)
	v.expect(1, "apply", "[1/5] ap-1 (10.0.1.1): FAILED: it refuses the config", "already in use", "it has gone back", "stopped before ap-2")
	asBefore()
	if v.aps[0].read("/etc/meshcache/expo.key") != "" {
		t.Error("the site's key has stayed")
	}

	selfSigned := rig.Issue(t, nil, "self-signed", 30*24*time.Hour, rig.SiteName)
	write(t, v.folder+"/expo.crt", read(t, selfSigned.CertPath))
	write(t, v.folder+"/expo.key", read(t, selfSigned.KeyPath))
	v.setConfig(baseConfig + siteSection)
	v.expect(1, "apply", "[1/5] ap-1 (10.0.1.1): FAILED: browsers would refuse the certificate of expo", "it has gone back")
	asBefore()

	cutOff := strings.Replace(baseConfig, "'br-lan'", "'lo'", 1)
	v.setConfig(cutOff)
	v.expect(1, "apply -patience 8s", "[1/5] ap-1 (10.0.1.1): FAILED: it has dropped out of the mesh", "it has gone back", "stopped before ap-2")
	asBefore()

	// With the laptop gone, the AP goes back by itself: when its time is up, or at its next boot.
	abandon := func() {
		tool := v.command("apply", "-patience", "8s")
		rig.Must(t, tool.Start())
		rig.Eventually(t, "the first AP is cut off", func() bool { return len(v.aps[0].status().Mesh.Members) == 1 })
		rig.Must(t, tool.Process.Kill())
		_ = tool.Wait()
	}
	abandon()
	rig.Eventually(t, "the first AP has gone back", func() bool {
		entries, _ := os.ReadDir(v.aps[0].root + "/tmp")
		return !slices.ContainsFunc(entries, os.DirEntry.IsDir)
	})
	asBefore()
	abandon()
	v.aps[0].cutPower()
	if v.aps[0].read(configPath) != cutOff {
		t.Fatal("the power was cut too late")
	}
	v.aps[0].boot()
	asBefore()
}

func TestAnAPThatWasAwayIsCaughtUp(t *testing.T) {
	t.Parallel()
	v := currentVenue(t, 5)
	here, away := v.aps[:4], v.aps[4]
	v.expect(0, "status -accept-new 10.0.1.1")
	away.cutPower()

	config := withKey(baseConfig, secondKey) + "config rule 'live'\n\tlist host 'live.expo.example'\n\toption never_cache '1'\n"
	v.setConfig(config)
	v.expect(1, "apply", "[4/4]", "The former mesh key is still honoured", "Could not reach 1 AP: ap-5 (10.0.1.5): connect: connection refused")
	v.expect(1, "status", "Could not reach 1 AP: ap-5")
	v.awaitMesh(here...)

	// It comes back with the former key, and with another address.
	away.Sh(t, "ip addr del 10.0.1.5/16 dev br-lan; ip addr add 10.0.1.55/16 dev br-lan")
	away.boot()
	v.awaitMesh(v.aps...)
	v.expect(0, "apply -parallel 4", "On ap-5 (10.0.1.55): ~ mesh.key changes + live.host", "Now each gives up the former one", "5 APs")
	v.haveConfig(config, v.aps...)
	v.awaitMesh(v.aps...)
}

func TestHostKeysAreChecked(t *testing.T) {
	t.Parallel()
	v := currentVenue(t, 3)
	reflashed, stolen := v.aps[1], v.aps[2]
	v.setConfig(withKey(baseConfig, secondKey))
	v.expect(1, "apply 10.0.1.1", "Could not reach 1 AP: 10.0.1.1: its host key is new, SHA256:")

	// A key in the user's own known_hosts will do.
	write(t, v.home+"/.ssh/known_hosts", v.Gateway.Sh(t, "ssh-keyscan -t ed25519 10.0.1.1 2>/dev/null"))
	v.expect(1, "status 10.0.1.1", "ap-1 10.0.1.1", "Could not reach 2 APs: ap-2 (10.0.1.2): its host key is new")
	v.expect(0, "status -accept-new", "New host key: SHA256:")

	reflashed.cutPower()
	reflashed.Sh(t, "cd "+reflashed.root+"; rm etc/dropbear/key; dropbearkey -t ed25519 -f etc/dropbear/key")
	reflashed.boot()
	v.expect(1, "status -accept-new", "Could not reach 1 AP: ap-2 (10.0.1.2): its host key has changed")

	roster := strings.SplitAfter(read(t, v.folder+"/known_aps"), "\n")
	write(t, v.folder+"/known_aps", roster[0]+"@revoked "+roster[2])
	v.awaitMesh(v.aps...)
	v.expect(0, "apply -accept-new", "On all 2 APs", "Now each gives up the former one")
	v.haveConfig(baseConfig, stolen)
	v.awaitMesh(v.aps[:2]...)

	rig.Must(t, os.Remove(v.home+"/.ssh/id_ed25519"))
	v.expect(1, "status", "ap-1 (10.0.1.1): it refuses the login")
}
