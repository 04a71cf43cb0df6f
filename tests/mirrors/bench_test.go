//go:build system

package mirrors

import (
	"crypto/sha512"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	installs    = 100
	packages    = 10
	packageSize = 200 << 10
	// Each install has so many connections.
	parallel = 2
)

// BenchmarkWorkshop has a room install the same packages at once, over three
// APs in a row behind 20 Mbit/s, first with no cache and then from a cold mirror.
// The clients make pnpm's requests; a hundred real ones would measure the machine.
func BenchmarkWorkshop(b *testing.B) {
	s, size := newShelf(), int64(0)
	for n := range packages {
		size += s.addNPM(fmt.Sprint("package", n), noise(packageSize))
	}
	authority := rig.Issue(b, nil, "authority", time.Hour)
	c := rig.NewChain(b, 3)
	c.Uplink.Set(rig.Shape{Rate: 20, Delay: 10 * time.Millisecond})
	serveTLS(b, c.Web, rig.Issue(b, authority, "web", time.Hour, registryHost, filesHost), s)
	var visitors []*rig.Visitor
	for n := range 12 {
		visitors = append(visitors, c.AddVisitor(n%len(c.APs)))
	}
	measure := func(name, registry string) (median time.Duration) {
		before, began := c.Uplink.Down.Load(), time.Now()
		took := make([]time.Duration, installs)
		var room sync.WaitGroup
		for n := range installs {
			client := trusting(b, visitors[n%len(visitors)].Host, rig.WebAddress, authority)
			room.Go(func() {
				if err := installAll(client, registry); err != nil {
					b.Error(name, err)
				}
				took[n] = time.Since(began)
			})
		}
		room.Wait()
		slices.Sort(took)
		b.ReportMetric(float64(c.Uplink.Down.Load()-before)/float64(size), name+"-uplink/files")
		b.ReportMetric(took[installs/2].Seconds(), name+"-median-s")
		b.ReportMetric(took[installs-1].Seconds(), name+"-last-s")
		return took[installs/2]
	}
	direct := measure("direct", registryURL+"/npm")

	v := &venue{t: b}
	for _, ap := range c.APs {
		v.aps = append(v.aps, &rig.AP{Host: ap.Host})
	}
	ours := rig.Issue(b, authority, "event", time.Hour, rig.SiteName)
	v.start("", mirrorSection(rig.SiteName, "npm", registryURL+"/npm", ours), "SSL_CERT_FILE="+authority.CertPath)
	b.ReportMetric(float64(direct)/float64(measure("mirror", "https://"+rig.SiteName)), "times-sooner")
	b.ReportMetric(0, "ns/op")
}

func installAll(client *http.Client, registry string) error {
	failures := make([]error, parallel)
	var connections sync.WaitGroup
	for first := range parallel {
		connections.Go(func() {
			for n := first; n < packages && failures[first] == nil; n += parallel {
				failures[first] = installOne(client, fmt.Sprint(registry, "/package", n))
			}
		})
	}
	connections.Wait()
	return errors.Join(failures...)
}

func installOne(client *http.Client, url string) error {
	read := func(url string) ([]byte, error) {
		response, err := client.Get(url)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		return io.ReadAll(response.Body)
	}
	var document struct {
		Versions map[string]struct {
			Dist struct{ Tarball, Integrity string }
		}
	}
	text, err := read(url)
	if err != nil || json.Unmarshal(text, &document) != nil {
		return errors.Join(fmt.Errorf("%s: %.100q", url, text), err)
	}
	dist := document.Versions["1.0.0"].Dist
	file, err := read(dist.Tarball)
	if integrity := sha512.Sum512(file); dist.Integrity != "sha512-"+base64.StdEncoding.EncodeToString(integrity[:]) {
		return errors.Join(fmt.Errorf("%s is damaged", dist.Tarball), err)
	}
	return nil
}
