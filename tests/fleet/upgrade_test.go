//go:build system

package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meshcache/tests/internal/rig"
)

func TestARollingUpgradeFromTheRelease(t *testing.T) {
	t.Parallel()
	released, dist, laptop := rig.Released(t), t.TempDir(), (*rig.Host)(nil)
	laptop.Sh(t, fmt.Sprintf("cd %s; go run ./cross -arch x86_64 -version 2.0 -out %s", rig.Root(), dist))
	v := newVenue(t, 5, filepath.Dir(released), released)
	v.serveWeb()
	versions := func() (all string) {
		for _, a := range v.aps {
			all += a.status().Version + " "
		}
		return all
	}

	write(t, v.aps[3].root+"/etc/openwrt_release", "DISTRIB_ARCH='mips_24kc'\n")
	v.expect(1, "upgrade -accept-new -packages "+dist+" 10.0.1.2", "for ap-4 (10.0.1.4):", "go run ./cross -arch mips_24kc", "nothing was changed")
	write(t, v.aps[3].root+"/etc/openwrt_release", "DISTRIB_ARCH='x86_64'\n")

	// The third AP has a mistake in its file, and will not start again.
	write(t, v.aps[2].root+configPath, baseConfig+"option nonsense 1\n")
	v.expect(1, "upgrade -parallel 1 -patience 12s -packages "+dist, "On all 5 APs: 1.0 becomes 2.0", "[2/5] ap-2 (10.0.1.2): runs 2.0",
		"[3/5] ap-3 (10.0.1.3): FAILED: it has not come back healthy", "stopped before ap-4 (10.0.1.4), ap-5 (10.0.1.5)")
	if got := versions(); got != "2.0 2.0  1.0 1.0 " {
		t.Fatalf("the APs run %q", got)
	}
	v.expect(0, "status", "ap-3 10.0.1.3 - - - - differs - not running", "ap-4 10.0.1.4 1.0")

	// Both versions are one cache meanwhile, and take the same config.
	content := rig.Content{Name: "shared", Size: 100 << 10}
	v.awaitMesh(v.aps[0], v.aps[1], v.aps[3], v.aps[4])
	var sources []string
	for _, a := range []*ap{v.aps[4], v.aps[0]} {
		cacheStatus, err := content.Fetch(v.visitor(a), "http://"+rig.WebName)
		rig.Must(t, err)
		sources = append(sources, cacheStatus)
	}
	if !strings.Contains(sources[1], "detail=peer") {
		t.Errorf("the file came so: %q", sources)
	}
	rig.Eventually(t, "the venue's view and report have both versions", func() bool {
		var (
			venue  struct{ Nodes []struct{ Version string } }
			report struct {
				Totals struct{ Bytes struct{ Uplink, Saved int64 } }
			}
		)
		v.aps[0].get("venue", &venue)
		v.aps[0].get("report", &report)
		return strings.HasSuffix(fmt.Sprint(venue.Nodes), "{earlier} {earlier}]") && venue.Nodes[1].Version == "2.0" &&
			report.Totals.Bytes.Uplink == content.Size && report.Totals.Bytes.Saved == content.Size
	})
	v.expect(0, "apply", "On ap-3 (10.0.1.3): - mesh.nonsense '1'", "5 APs, of which 1 changed")

	v.expect(0, "upgrade -packages "+dist, "On ap-4 (10.0.1.4), ap-5 (10.0.1.5): 1.0 becomes 2.0", "5 APs, of which 2 changed")
	v.expect(0, "upgrade -packages "+dist, "5 APs, of which 0 changed")
	if got := versions(); got != strings.Repeat("2.0 ", 5) {
		t.Errorf("the APs run %q", got)
	}
	v.haveConfig(baseConfig, v.aps...)
	v.awaitMesh(v.aps...)
	var report struct {
		Totals struct{ Bytes struct{ Uplink, Saved int64 } }
	}
	if v.aps[4].get("report", &report); report.Totals.Bytes.Uplink != content.Size || report.Totals.Bytes.Saved != content.Size {
		t.Errorf("after the upgrade, the report has %+v", report)
	}

	damaged := filepath.Join(dist, "x86_64", "meshcache_2.0-r1_x86_64.ipk")
	rig.Must(t, os.Truncate(damaged, 1000))
	v.expect(1, "upgrade -packages "+dist, "does not have the sum that SHA256SUMS lists")
}
