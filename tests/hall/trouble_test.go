//go:build system

package hall

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func (h *hall) awaitWarning(ap int, words string) {
	h.t.Helper()
	h.await(ap, "a warning has '"+words+"'", func(s rig.Status) bool { return !s.Healthy && strings.Contains(fmt.Sprint(s.Problems), words) })
}

func TestAnAPThatCannotVerifyASitesOrigin(t *testing.T) {
	play(t, func(h *hall) {
		v := h.visitor(ap3)
		for n, base := range []string{site, site6, site} {
			v.fresh(base, cacheable(fmt.Sprint("page", n), 20_000)).served(aroundTheAPs)
		}
		h.awaitWarning(ap3, "certificate")
	}, func(h *hall) {
		stranger := rig.Issue(h.t, nil, "another authority", certificateLife)
		beforeStart(func(_ int, a *rig.Agent) { a.Env = []string{"SSL_CERT_FILE=" + stranger.CertPath} })(h)
	})
}

func TestAnAPWhoseDNSIsSilent(t *testing.T) {
	play(t, func(h *hall) {
		h.Gateway.Sh(h.t, `nft 'add table ip deaf; add chain ip deaf in { type filter hook input priority 0; }
			add rule ip deaf in ip saddr 10.0.1.0/24 th dport 53 drop'`)
		v := h.visitor(ap3)
		v.try("ten pages in 15 s, a lookup's timeout being 5 s", func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
			defer cancel()
			for n := range 10 {
				if err := new(request).download(ctx, v.newClient(), everyBase[n%len(everyBase)], cacheable(fmt.Sprint("page", n), 20_000)); err != nil {
					return err
				}
			}
			return nil
		}).wait()
	})
}

// A key of many primes is quick to make, and signs with no shortcuts. This one
// takes a PC about as long as one of 2,048 bits takes a router.
func TestACrowdOpensASiteWhoseKeyIsSlow(t *testing.T) {
	key, err := rsa.GenerateMultiPrimeKey(rand.Reader, 32, 8192) //nolint:staticcheck // it is meant to be slow
	rig.Must(t, err)
	play(t, func(h *hall) {
		crowd := []*visitor{h.visitor(ap3), h.visitor(ap3)}
		for n := range 200 {
			v := crowd[n%len(crowd)]
			client := v.newClient()
			client.Transport.(*http.Transport).TLSHandshakeTimeout = 30 * time.Second // as a browser's
			v.startWith(client, site, cacheable("home", 2000))
		}
		h.wait()
		h.awaitWarning(ap3, "RSA")
	}, func(h *hall) { h.onAP = rig.IssueFor(h.t, key, h.authority, "RSA", certificateLife, siteNames...) }, onOneCore)
}

var onOneCore = beforeStart(func(_ int, a *rig.Agent) { a.Env = append(a.Env, "GOMAXPROCS=1") })

func TestSlowReadersPastTheLimitGoAroundTheCache(t *testing.T) {
	play(t, func(h *hall) {
		f, read := cacheable("film", 80_000), make(chan struct{})
		var crowd []*visitor
		for range 6 {
			crowd = append(crowd, h.visitor(ap3))
			crowd[len(crowd)-1].Sh(h.t, "echo 4096 8192 8192 >/proc/sys/net/ipv4/tcp_rmem")
		}
		early := crowd[0].socket(web)
		const byAddress = "http://" + rig.WebAddress // which spares the lookups
		crowd[0].get(byAddress, f)
		for n := range 600 {
			v, begun := crowd[n%len(crowd)], make(chan struct{})
			v.try("a slow read", func(ctx context.Context) error {
				get, _ := http.NewRequestWithContext(ctx, http.MethodGet, f.at(byAddress), nil)
				response, err := v.client.Do(get)
				if close(begun); err != nil {
					return err
				}
				defer response.Body.Close()
				<-read
				if n, err := io.Copy(io.Discard, response.Body); err != nil || n != f.Size {
					return fmt.Errorf("%s, %d bytes: %w", response.Status, n, err)
				}
				return nil
			})
			<-begun
		}
		h.awaitProblem(ap3, "as many connections")
		crowd[1].fresh(site, f).served(aroundTheAPs)
		early.say().wait()
		close(read)
		h.wait()
		for _, v := range crowd {
			v.client.CloseIdleConnections()
		}
		h.awaitProblem(ap3, "")
		crowd[1].fresh(byAddress, f).served(fromTheAP)
	}, beforeStart(func(_ int, a *rig.Agent) { a.Env = append(a.Env, "GOMEMLIMIT=64MiB") }))
}

// The hash of this visitor's address was once that of AP 3's.
func TestJunkOnTheMeshPortBarsNoAP(t *testing.T) {
	play(t, func(h *hall) {
		near, v, noisy, f := h.visitor(ap2), h.visitor(ap3), h.visitor(ap1), cacheable("slides", 100_000)
		noisy.Sh(h.t, "ip addr add 10.0.1.254/16 dev eth0; ip route add "+h.APs[ap2].Address+" dev eth0 src 10.0.1.254")
		near.get(web, f)
		ctx, cancel := context.WithCancel(h.t.Context())
		var junk sync.WaitGroup
		junk.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				for _, network := range []string{"tcp", "udp"} {
					if conn, err := noisy.Dial(ctx, network, h.APs[ap2].Address+":7947"); err == nil {
						_, _ = io.CopyN(conn, rand.Reader, 200)
						_ = conn.Close()
					}
				}
			}
		})
		time.Sleep(3 * time.Second) // for the news of the file too
		v.get(web, f).served(fromNextDoor)
		cancel()
		junk.Wait()
	})
}

// onAStick puts AP 3's cache on a new ext4, and notes where that is mounted.
func onAStick(format string) option {
	return func(h *hall) {
		var machine *rig.Host
		dir := h.t.TempDir()
		h.stick = dir + "/stick"
		machine.Sh(h.t, fmt.Sprintf("cd %s; mkdir stick; truncate -s 200M image; mkfs.ext4 -q %s image; mount -o loop image stick", dir, format))
		h.t.Cleanup(func() { machine.Sh(h.t, "umount -l "+h.stick) })
		withMain("option disk_size 100M")(h)
		beforeStart(func(ap int, a *rig.Agent) {
			if ap == ap3 {
				rig.Must(h.t, os.Mkdir(h.stick+"/cache", 0o700))
				a.CacheDir = h.stick + "/cache"
				a.WriteConfig(h.config(ap))
			}
		})(h)
	}
}

func (h *hall) freeze() (thaw func()) {
	var machine *rig.Host
	machine.Sh(h.t, "fsfreeze -f "+h.stick)
	return func() { machine.Sh(h.t, "fsfreeze -u "+h.stick) }
}

func TestAStickThatIsFrozenOrSlow(t *testing.T) {
	play(t, func(h *hall) {
		v := h.visitor(ap3)
		func() {
			defer h.freeze()()
			v.get(web, cacheable("small", 40_000)).served(throughAnAP)
			v.get(web, cacheable("large", 8<<20)).served(throughAnAP)
			h.awaitWarning(ap3, "storage")
		}()
		download := v.start(web, cacheable("film", 24<<20))
		for range 3 { // it now takes writes for moments only
			thaw := h.freeze()
			time.Sleep(500 * time.Millisecond)
			thaw()
		}
		download.served(throughAnAP)
	}, onAStick(""))
}

func TestAStickThatIsOutOfInodes(t *testing.T) {
	play(t, func(h *hall) {
		v := h.visitor(ap3)
		for n := range 80 {
			v.get(web, cacheable(fmt.Sprint("photo", n), 200_000)).served(throughAnAP)
		}
		v.comesTo(web, cacheable("newest", 200_000), fromTheAP)
	}, onAStick("-N 64"))
}
