//go:build system

package qemu

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
	"meshcache/tests/qemu/internal/venue"
)

// The visitor of one node walks to another and back, during one download.
func TestARoamBetweenRadios(t *testing.T) {
	const home, away = 1, 0 // so that the way to the gateway does not lead past home
	s := boot(t, vm.Chain(2), away, home)
	for _, node := range s.living {
		s.eventually(vm.Node(node)+" intercepts, and knows the other", func() error {
			var status rig.Status
			if err := s.get(node, "status", &status); err != nil {
				return err
			}
			return differ("ports and members", fmt.Sprint(len(status.Intercept.Ports), len(status.Mesh.Members)), "1 2")
		})
	}
	proceed := func() {
		response, err := s.client(vm.WAN, venue.WebAddress).Post(venue.Web+"/proceed", "", nil)
		rig.Must(s, err)
		rig.Must(s, response.Body.Close())
	}
	content := rig.Content{Name: "walk", Size: 900_000}
	proceed()
	client := s.client(vm.Client(home), venue.WebAddress)
	client.Timeout = patience
	response, err := client.Get(venue.Web + "/halting" + content.Path())
	rig.Must(s, err)
	defer response.Body.Close()
	if status := response.Header.Get("Cache-Status"); response.StatusCode != http.StatusOK || !strings.Contains(status, "meshcache") {
		s.Fatalf("got %s, with Cache-Status %q", response.Status, status)
	}
	var at int64
	readTo := func(end int64) {
		n, err := content.Check(io.LimitReader(response.Body, end-at), at)
		rig.Must(s, err)
		at += n
		rig.Must(s, differ("bytes received", at, end))
	}
	readTo(content.Size / 6)
	s.walk(home, away)
	proceed()
	readTo(content.Size / 2)
	s.walk(home, home)
	proceed()
	readTo(content.Size)
	s.note("a download outlasts two roams")
}

// walk has a node's visitor hear another node's AP, and no other.
func (s *site) walk(visitor, to int) {
	phy := func(namespace, link string) string {
		return "/sys/kernel/debug/ieee80211/phy" + strings.TrimSpace(s.sh(namespace, "iw dev "+link+" info | sed -n 's/.*wiphy //p'"))
	}
	// On SIGHUP the supplicant leaves its AP, and scans.
	s.sh(vm.Client(visitor), fmt.Sprintf("echo 0x$(cat %s/hwsim/group) > %s/hwsim/group; kill -HUP $(cat /tmp/supplicant%d.pid)",
		phy(vm.Node(to), "phy0-ap0"), phy(vm.Client(visitor), "wlan"), visitor))
	ap := strings.TrimSpace(s.sh(vm.Node(to), "iw dev phy0-ap0 info | sed -n 's/.*addr //p'"))
	s.eventually("the visitor is at "+vm.Node(to), func() error {
		if !strings.Contains(s.sh(vm.Client(visitor), "iw dev wlan link"), "Connected to "+ap) {
			return fmt.Errorf("it is not connected to %s", ap)
		}
		return nil
	})
}
