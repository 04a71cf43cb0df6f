//go:build system

package hall

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	portalPage = "http://" + rig.GatewayAddress + ":2050/"
	// redirecting has the portal answer on port 80. Without it, that is dropped too.
	redirecting = "add rule inet portal pre tcp dport 80 redirect to :2050"
)

// withPortal gives the gateway a portal that goes by MAC, and trusts the APs.
// The other server is in its walled garden, on every port.
func withPortal(rules string) option {
	return func(h *hall) {
		withIntercept("option portal 1")(h)
		h.Gateway.Sh(h.t, fmt.Sprintf(`nft -f - <<END
			add table inet portal
			add set inet portal trusted { type ether_addr; elements = { %s, %s, %s }; }
			add chain inet portal free
			add rule inet portal free iifname != lan accept
			add rule inet portal free ether saddr @trusted accept
			add rule inet portal free ip daddr %s accept
			add rule inet portal free ip6 daddr %s accept
			add chain inet portal pre { type nat hook prerouting priority -100; }
			add rule inet portal pre jump free
			add chain inet portal forward { type filter hook forward priority 0; }
			add rule inet portal forward jump free
			add rule inet portal forward reject
			%s
END`, h.APs[ap1].MAC, h.APs[ap2].MAC, h.APs[ap3].MAC, rig.OtherAddress, rig.OtherAddress6, rules))
		h.Gateway.Serve(h.t, ":2050", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, portalPage, http.StatusFound) }))
	}
}

func (h *hall) trust(verb string, mac any) {
	h.Gateway.Sh(h.t, fmt.Sprintf("nft %s element inet portal trusted '{ %s }'", verb, mac))
}

// outcome says what a new connection gets: "portal", "refused", or its Cache-Status.
func (v *visitor) outcome(base string, f file) string {
	client := v.newClient()
	defer client.CloseIdleConnections()
	client.Timeout = 2 * time.Second
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := client.Get(f.at(base))
	if err != nil {
		return "refused"
	}
	defer response.Body.Close()
	if response.Header.Get("Location") == portalPage && response.Header.Get("Cache-Status") == "" {
		return "portal"
	}
	return response.Header.Get("Cache-Status")
}

// isKeptOut counts as a request, so that the portal must keep it out both with
// the agents and without.
func (v *visitor) isKeptOut(base string, f file, how string) {
	v.try("being kept out of "+f.at(base), func(context.Context) error {
		if got := v.outcome(base, f); got != how {
			v.hall.t.Errorf("%s, %s: got %q, want %s", v.name, base, got, how)
		}
		return nil
	}).wait()
}

func (v *visitor) comesTo(base string, f file, how string) {
	v.hall.t.Helper()
	if v.hall.agents != nil {
		rig.Eventually(v.hall.t, v.name+" gets "+how+" from "+base, func() bool {
			got := v.outcome(base, f)
			return strings.Contains(got, how) && (got == "") == (how == aroundTheAPs)
		})
	}
}

func TestAPortalThatRedirects(t *testing.T) {
	play(t, func(h *hall) {
		guest, stranger, f := h.visitor(ap2), h.visitor(ap2), cacheable("programme", 20_000)
		keptOut := func(v *visitor) {
			v.isKeptOut(web, f, "portal")
			v.isKeptOut(web6, f, "portal")
			v.isKeptOut(site, f, "refused")
			v.isKeptOut(site6, f, "refused")
		}
		garden := func(v *visitor) {
			v.fresh(other, f).served(aroundTheAPs)
			v.fresh(other6, f).served(aroundTheAPs)
		}
		garden(stranger)
		keptOut(stranger)
		keptOut(guest)

		h.trust("add", guest.MAC)
		for _, base := range everyBase {
			guest.fresh(base, f).wait()
			guest.comesTo(base, f, fromTheAP)
		}
		garden(stranger)
		keptOut(stranger)

		h.Gateway.Sh(h.t, "ip link set wan down")
		for _, base := range everyBase {
			if h.agents != nil {
				guest.fresh(base, f).served(fromTheAP)
			}
		}
		keptOut(stranger)
		// This AP has never seen anyone held, nor this guest served.
		guest.Roam(ap3)
		guest.comesTo(site, f, throughAnAP)
		stranger.Roam(ap3)
		keptOut(stranger)

		guest.Roam(ap2)
		h.trust("delete", guest.MAC)
		guest.comesTo(web, f, "portal")
		guest.comesTo(web6, f, "portal")
		keptOut(guest)
	}, withPortal(redirecting))
}

func TestAPortalThatOnlyBlocks(t *testing.T) {
	play(t, func(h *hall) {
		guest, stranger, f := h.visitor(ap2), h.visitor(ap2), cacheable("programme", 20_000)
		h.trust("add", guest.MAC)
		guest.fresh(site, f).served(aroundTheAPs)
		guest.comesTo(web, f, fromTheAP)
		stranger.fresh(other, f).served(aroundTheAPs)
		for range 3 {
			stranger.isKeptOut(web, f, "refused")
		}
		h.Uplink.Gap(time.Hour)
		if h.agents != nil {
			guest.fresh(web, f).served(fromTheAP)
		}
	}, withPortal(""), withIntercept("list bypass_destination "+rig.OtherAddress))
}

func TestTheDoctorFindsAPortalThatDoesNotTrustTheAP(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, []option{withPortal(redirecting)})
	portalCheck := func(flags ...string) string {
		said, _ := h.APs[ap2].Command(rig.Binary(t, "meshcache"), append([]string{"doctor", "-config", h.agents[ap2].ConfigPath}, flags...)...).Output()
		for line := range strings.Lines(string(said)) {
			if fields := strings.Fields(line); len(fields) > 1 && fields[1] == "portal" {
				return fields[0]
			}
		}
		return string(said)
	}
	url := web + cacheable("probe", 1).Path()
	if got := portalCheck("-url", url); got != "ok" {
		t.Errorf("a trusted AP: %s", got)
	}
	h.trust("delete", h.APs[ap2].MAC)
	if got := portalCheck(); got != "FAIL" {
		t.Errorf("an AP that is not trusted: %s", got)
	}
	h.intercept = ""
	h.agents[ap2].Reload(h.config(ap2))
	if got := portalCheck("-url", url); got != "FAIL" {
		t.Errorf("the same, with no option portal: %s", got)
	}
}
