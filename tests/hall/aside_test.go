//go:build system

package hall

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

var everyBase = []string{web, web6, site, site6}

// fresh is a download on a connection of its own.
func (v *visitor) fresh(base string, f file) *request { return v.startWith(v.newClient(), base, f) }

func (h *hall) awaitProblem(ap int, text string) {
	h.t.Helper()
	h.await(ap, "the problem is '"+text+"'", func(s rig.Status) bool {
		return strings.Contains(s.Intercept.Problem, text) && (text == "") == (s.Intercept.Problem == "")
	})
}

func TestAnAPWithNoRouteStepsAside(t *testing.T) {
	play(t, func(h *hall) {
		v, f := h.visitor(ap2), cacheable("programme", 50_000)
		h.APs[ap2].Sh(h.t, "ip route del default")
		h.awaitProblem(ap2, "no default route for IPv4")
		v.fresh(web, f).served(aroundTheAPs)
		v.fresh(site, f).served(aroundTheAPs)
		v.fresh(web6, f).served(throughAnAP)

		h.APs[ap2].Sh(h.t, "ip -6 route del default; ip route add default via "+rig.GatewayAddress)
		h.awaitProblem(ap2, "") // nobody has asked for IPv6 since
		v.fresh(web, f).served(throughAnAP)
		talks := []talk{v.socket(web6), v.keepAlive(site6)}
		v.fresh(web6, f).served(aroundTheAPs)
		h.awaitProblem(ap2, "no default route for IPv6")

		h.APs[ap2].Sh(h.t, "ip route add default via "+rig.GatewayAddress6)
		h.awaitProblem(ap2, "")
		v.comesTo(site6, f, throughAnAP)
		for _, ap := range []int{ap2, ap3, ap1} {
			v.Roam(ap)
			sayAll(talks)
		}
	}, strictGateway)
}

func TestAnAPThatIsLockedOutStepsAside(t *testing.T) {
	t.Parallel()
	for _, verdict := range []string{"drop", "reject with tcp reset"} {
		t.Run(verdict, func(t *testing.T) {
			play(t, func(h *hall) {
				v, held := h.visitor(ap1), cacheable("held", 1000)
				v.get(web, held)
				h.Gateway.Sh(h.t, `nft 'add table ip out; add chain ip out forward { type filter hook forward priority 0; }
						add rule ip out forward ip saddr 10.0.1.0/24 ip protocol tcp `+verdict+`'`)
				v.comesTo(web, noStore("probe", 1), aroundTheAPs)
				h.awaitProblem(ap1, "this AP does not")
				v.fresh(web, cacheable("new", 20_000)).served(aroundTheAPs)
				v.fresh(site, cacheable("new", 20_000)).served(aroundTheAPs)
				v.fresh(web6, cacheable("new", 20_000)).served(throughAnAP)
				if verdict == "drop" {
					h.Gateway.Sh(h.t, "nft delete table ip out")
				} else {
					h.Uplink.Gap(time.Hour)
				}
				v.comesTo(web, held, fromTheAP)
			})
		})
	}
}

func TestADeadUplinkIsNoReasonToStepAside(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, nil)
	v, f := h.visitor(ap2), cacheable("programme", 50_000)
	v.meetSites()
	for _, base := range everyBase {
		v.fresh(base, f).served(throughAnAP)
	}
	h.Gateway.Sh(t, "ip link set wan down")
	v.outcome(web, noStore("news", 1)) // this failure makes the AP look for a lockout
	for range 4 {
		for _, base := range everyBase {
			v.fresh(base, f).served(fromTheAP)
		}
		time.Sleep(time.Second)
	}
}

func TestStoppingLetsDownloadsFinish(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 10, Delay: 5 * time.Millisecond})
		v, roamer := h.visitor(ap3), h.visitor(ap3)
		held := cacheable("held", 400_000)
		v.meetSites()
		roamer.get(web, held)
		downloads := []*request{v.fresh(web, cacheable("a", 200_000)), v.fresh(site6, cacheable("b", 200_000)), v.fresh(web6, noStore("c", 200_000))}
		for _, d := range downloads {
			d.reach(1)
		}
		// The proxy is soon done with this one, and the kernel is not.
		roamer.Roam(ap2)
		h.Mesh[ap3].Set(rig.Shape{Rate: 10})
		downloads = append(downloads, roamer.start(web, held).reach(1))

		h.at(ap3, func(a *rig.Agent) {
			a.Signal(syscall.SIGTERM)
			rig.Eventually(h.t, "it is stopping", func() bool { return strings.Contains(a.Log(), "msg=stopping") })
		})
		for range 10 {
			v.fresh(web, noStore("meanwhile", 1000)).wait()
		}
		for _, d := range downloads {
			d.served(throughAnAP)
		}
		h.at(ap3, func(a *rig.Agent) {
			if code := a.Stop(syscall.SIGTERM); code != 0 {
				h.t.Errorf("exit code %d", code)
			}
		})
	}, strictGateway)
}

func TestAStoppingAPGoesOnForwardingForAnother(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 5})
		v := h.visitor(ap3)
		download := v.start(web, noStore("talk", 900_000)).reach(1)
		v.Roam(ap1)
		download.reach(400_000)
		h.at(ap1, func(a *rig.Agent) { a.Stop(syscall.SIGTERM) })
		download.served(throughAnAP)
	}, strictGateway)
}

func TestStoppingResetsWhatCannotFinish(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, []option{strictGateway, endless})
	v, roamer := h.visitor(ap3), h.visitor(ap3)
	endings := []func() error{v.listener(web, "/endless"), v.listener(web6, "/endless"), roamer.listener(web, "/endless")}
	// These fill the visitor's window, and some of them then fit in the kernel's buffer.
	for size := int64(200_000); size < 4<<20; size *= 2 {
		endings = append(endings, v.listener(web, cacheable("unread", size).Path()))
	}
	roamer.Roam(ap1)
	if code := h.agents[ap3].Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
	for n, ending := range endings {
		if err := ending(); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("connection %d hangs", n)
		}
	}
}
