//go:build system

package hall

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// strictGateway drops what belongs to no connection that it has seen begin. The
// usual one passes it on, and the server answers with a reset.
func strictGateway(h *hall) {
	h.Gateway.Sh(h.t, `echo 0 >/proc/sys/net/netfilter/nf_conntrack_tcp_loose
		nft 'add table inet strict; add chain inet strict forward { type filter hook forward priority 0; }; add rule inet strict forward ct state invalid drop'`)
}

// bridgeNetfilter shows bridged frames to the APs' IP firewalls, as Debian does.
func bridgeNetfilter(h *hall) {
	for _, ap := range h.APs {
		ap.Sh(h.t, "for f in /proc/sys/net/bridge/bridge-nf-call-ip*tables; do echo 1 >$f; done")
	}
}

func TestRoaming(t *testing.T) {
	t.Parallel()
	walk := func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 8, Delay: 5 * time.Millisecond})
		v := h.visitor(ap2)
		v.meetSites()
		talks := v.talks()
		var downloads []*request
		for _, base := range everyBase {
			downloads = append(downloads, v.startWith(v.newClient(), base, cacheable(fmt.Sprint("talk", len(downloads)), 1<<20)).reach(1))
		}
		for _, ap := range []int{ap3, ap1, ap2, ap1, ap3, ap2} {
			v.Roam(ap)
			sayAll(talks)
			talks = append(talks, v.socket(web)) // which another AP owns
		}
		for _, d := range downloads {
			d.served(throughAnAP)
		}
	}
	t.Run("a gateway that passes strays on", func(t *testing.T) { play(t, walk) })
	t.Run("a gateway that drops them", func(t *testing.T) { play(t, walk, strictGateway) })
	t.Run("bridge netfilter", func(t *testing.T) { play(t, walk, bridgeNetfilter) })
}

func TestRoamingOnLossyLinks(t *testing.T) {
	play(t, func(h *hall) {
		v := h.visitor(ap3)
		talks := v.talks()
		h.Shape(rig.Shape{Rate: 5, Delay: 20 * time.Millisecond, Loss: 0.05})
		for _, ap := range []int{ap1, ap2, ap3} {
			v.Roam(ap)
			sayAll(talks)
		}
	})
}

func TestWhatBeganBeforeTheAgentRoamsToo(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 4})
		h.at(ap3, func(a *rig.Agent) { a.Stop(syscall.SIGTERM) })
		v := h.visitor(ap3)
		talks, download := v.talks(), v.start(web, cacheable("early", 2<<20)).reach(1)
		h.at(ap3, (*rig.Agent).Start)
		for _, ap := range []int{ap3, ap1, ap2, ap3} {
			v.Roam(ap)
			sayAll(talks)
		}
		download.served(aroundTheAPs)
	}, strictGateway)
}

// listener asks for a path and then says nothing, so it finds out nothing by
// itself. ending reads on, and returns nil for a FIN.
func (v *visitor) listener(base, path string) (ending func() error) {
	host := strings.TrimPrefix(base, "http://")
	conn, err := v.Connect(v.hall.t.Context(), "tcp", host+":80")
	rig.Must(v.hall.t, err)
	v.hall.t.Cleanup(func() { _ = conn.Close() })
	rig.Must(v.hall.t, conn.(*net.TCPConn).SetKeepAlive(false))
	rig.Must(v.hall.t, conn.(*net.TCPConn).SetReadBuffer(32<<10))
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", path, host)
	_, err = conn.Read(make([]byte, 1))
	rig.Must(v.hall.t, err)
	return func() error {
		_ = conn.SetReadDeadline(time.Now().Add(patience / 2))
		_, err := io.Copy(io.Discard, conn)
		return err
	}
}

func wantResets(t *testing.T, endings ...func() error) {
	t.Helper()
	for n, ending := range endings {
		if err := ending(); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("connection %d: got %v, want a reset", n, err)
		}
	}
}

// crash ends an agent with no word to its visitors, as a loss of power does.
func (h *hall) crash(ap int) {
	h.APs[ap].Sh(h.t, `nft 'add table inet mute; add chain inet mute out { type filter hook output priority 0; }; add rule inet mute out tcp sport 3129 drop'`)
	h.agents[ap].Stop(syscall.SIGKILL)
}

func endless(h *hall) {
	h.mux.HandleFunc("/endless", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		_, _ = io.WriteString(w, "wait")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
}

func TestTheVisitorsOfADeadAPAreReset(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, []option{strictGateway, endless})
	early, late := h.visitor(ap3), h.visitor(ap3)
	resets := []func() error{early.listener(web, "/endless"), early.listener(web6, "/endless"), late.listener(web, "/endless"), late.listener(web6, "/endless")}
	echo := early.socket(web)
	early.Roam(ap1)
	rig.Must(t, echo.say().wait().err)
	time.Sleep(time.Second) // for the will to be read and sent

	h.Mesh[ap3].Gap(time.Hour)
	h.crash(ap3)
	late.Roam(ap2)
	wantResets(t, append(resets, func() error { return echo.say().wait().err })...)
	late.get(web, cacheable("again", 1000)).served(throughAnAP)
}

func TestAnAgentThatCrashesAndReturnsResetsItsVisitors(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, []option{strictGateway, endless})
	reset := h.visitor(ap2).listener(web, "/endless")
	time.Sleep(time.Second) // for the will to be read and sent
	h.crash(ap2)
	h.agents[ap2].Start()
	wantResets(t, reset)
}

// A device with another's address and port, as after a clash of leases, has
// nothing to do with its flow. Nor does it make any AP broadcast.
func TestAFlowIsItsVisitorsAlone(t *testing.T) {
	t.Parallel()
	h := newHall(t, true, []option{strictGateway})
	owner, double, bystander := h.visitor(ap1), h.visitor(ap3), h.visitor(ap2)
	echo := owner.socket(web)
	var port int
	_, err := fmt.Sscanf(strings.Fields(owner.Sh(t, "ss -Htn dport = 80"))[3], owner.Address+":%d", &port)
	rig.Must(t, err)
	for _, v := range []*visitor{double, bystander} {
		v.get(other, noStore("hello", 1)) // the bridges learn where all are
		v.Sh(t, `nft 'add table netdev t; add chain netdev t in { type filter hook ingress device eth0 priority 0; }
			add rule netdev t in tcp sport 80 counter; add rule netdev t in tcp dport 80 counter'`)
	}

	// Each of the double's flows is unknown, and the first has the owner's numbers.
	gateway, err := net.ParseMAC(strings.TrimSpace(h.Gateway.Sh(t, "cat /sys/class/net/lan/address")))
	rig.Must(t, err)
	const strays = 3000
	before := h.Mesh[ap3].Up.Load()
	var frames [][]byte
	for n := range strays {
		frames = append(frames, rig.AckFrame(double.MAC, gateway, owner.Address, rig.WebAddress, uint16(port+n), 80))
	}
	rig.Must(t, double.SendFrames(frames...))
	owner.Roam(ap3)
	rig.Must(t, echo.say().wait().err)
	owner.Roam(ap1)
	rig.Must(t, echo.say().wait().err)
	if crossed, sent := h.Mesh[ap3].Up.Load()-before, int64(strays*rig.AckFrameSize); crossed > sent {
		t.Errorf("%d bytes of strays made %d on the mesh", sent, crossed)
	}
	if seen := bystander.Sh(t, "nft list table netdev t"); strings.Count(seen, "packets 0 ") != 2 {
		t.Errorf("a bystander has seen others' frames:\n%s", seen)
	}
	if leases := h.APs[ap3].Sh(t, "nft list map bridge meshcache leases4"); strings.Contains(leases, double.MAC.String()) || !strings.Contains(leases, owner.MAC.String()) {
		t.Errorf("the flow is not forwarded for its visitor alone:\n%s", leases)
	}
}
