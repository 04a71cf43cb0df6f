package doctor

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/health"
	"meshcache/mesh"
)

// expect wants one finding, which starts with the first text and has the others.
func expect(t *testing.T, findings Findings, texts ...string) {
	t.Helper()
	var printed strings.Builder
	findings.Print(&printed)
	said := strings.Join(strings.Fields(printed.String()), " ")
	for _, text := range texts {
		if len(findings) != 1 || !strings.HasPrefix(said, texts[0]) || !strings.Contains(said, text) {
			t.Errorf("got %q, want one finding with %q", said, texts)
		}
	}
}

func TestWhatAKernelLacksIsNamed(t *testing.T) {
	refusing := func(lacking nftables.TableFamily, reason error) func(nftables.TableFamily, nftables.ChainType, ...expr.Any) error {
		return func(family nftables.TableFamily, _ nftables.ChainType, _ ...expr.Any) error {
			if family == lacking {
				return reason
			}
			return nil
		}
	}
	noNAT, noBridge := refusing(nftables.TableFamilyINet, unix.ENOENT), refusing(nftables.TableFamilyBridge, unix.EOPNOTSUPP)
	expect(t, judgeKernel("6.6.73", true, noNAT), "FAIL Linux 6.6.73 cannot redirect", "Fix: Install kmod-nft-nat.")
	expect(t, judgeKernel("6.6.73", true, noBridge), "FAIL", "off a bridge", "Fix: Install kmod-nft-bridge.")
	expect(t, judgeKernel("5.12.0-1", false, noBridge), "ok")
	expect(t, judgeKernel("5.10.176", false, noBridge), "FAIL", "Fix: Upgrade to Linux 5.12")
	expect(t, judgeKernel("6.6.73", true, refusing(nftables.TableFamilyINet, unix.EPERM)), "skip Only root")
}

func TestNeighbours(t *testing.T) {
	p := &patient{config: &config.Config{Mesh: new(mesh.Config)}, status: new(api.Status), venue: new(api.Venue)}
	p.status.Mesh.Members = make([]api.Member, 1)
	expect(t, p.checkNeighbours(), "WARN No other AP has been found")
	p.status.Mesh.Rejected = 7
	expect(t, p.checkNeighbours(), "FAIL", "7 packets came with another key", "Fix: Give every AP the same option key")

	p.status.Mesh.Members = make([]api.Member, 2)
	p.venue.Nodes = []api.Node{{ID: "1", Name: "hall"}, {ID: "2", Name: "stage"}}
	p.venue.Links = []api.Link{{From: "1", To: "2", Cost: 2.9}}
	expect(t, p.checkNeighbours(), "ok 2 APs are in the mesh")
	p.venue.Links[0].Cost = 3.5
	expect(t, p.checkNeighbours(), "WARN The link between hall and stage is weak", "3.5 times", "Fix: Move them closer")
}

func TestSites(t *testing.T) {
	now := time.Date(2030, 5, 1, 12, 0, 0, 0, time.UTC)
	examine := func(site api.Site) Findings {
		p := &patient{status: &api.Status{Sites: []api.Site{site}}, venue: new(api.Venue)}
		health.Judge(p.status, health.Failures{}, now)
		return p.checkSites()
	}
	expect(t, examine(api.Site{Name: "expo", Expires: now.AddDate(0, 1, 0)}), "ok expo is cached, with a certificate until 2030-06-01")
	expect(t, examine(api.Site{Name: "expo", Problem: "it has expired"}), "FAIL The site expo passes through uncached: it has expired")
	expect(t, examine(api.Site{Name: "expo", Expires: now.Add(5 * time.Hour)})[:1], "WARN The certificate of expo expires in 5 h", "Fix: Put a valid")
}

func TestASiteWithoutAnAddressGoesAroundTheCache(t *testing.T) {
	c, err := config.Parse("config", []byte("config intercept\nconfig site expo\nlist host expo.example\noption cert /a\noption key /b"))
	if err != nil {
		t.Fatal(err)
	}
	for addresses, want := range map[string]string{"": "WARN No address is known for the venue's sites", `"192.0.2.1"`: "ok Web traffic from ap0"} {
		p := &patient{config: c, venue: new(api.Venue)}
		if err := json.Unmarshal([]byte(`{"intercept": {"ports": [{"name": "ap0"}], "site_addresses": [`+addresses+`]}}`), &p.status); err != nil {
			t.Fatal(err)
		}
		expect(t, p.checkRules(), want)
	}
}
